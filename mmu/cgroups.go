package mmu

import (
	"fmt"
	"iter"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// cgroups is the texts of a process's /proc/PID/cgroup, and of our own /proc/self/mountinfo.
type cgroups struct{ memberships, mounts string }

func (c cgroups) memoryLimit() uint64 {
	const unlimitedInV1 = 1 << 62
	limit := uint64(Unlimited)
	for folder, unified := range c.enclosing("memory") {
		files := []string{"memory.limit_in_bytes"}
		if unified {
			files = []string{"memory.max", "memory.high"}
		}
		for _, file := range files {
			if value, err := strconv.ParseUint(readText(folder+"/"+file), 10, 64); err == nil && value < unlimitedInV1 {
				limit = min(limit, value)
			}
		}
	}
	return limit
}

func (c cgroups) cpuQuota() float64 {
	cpus := math.Inf(1)
	for folder, unified := range c.enclosing("cpu") {
		var text string
		if unified {
			text = readText(folder + "/cpu.max")
		} else if text = readText(folder + "/cpu.cfs_quota_us"); text != "-1" {
			text += " " + readText(folder+"/cpu.cfs_period_us")
		}
		var quota, period int64
		if _, err := fmt.Sscan(text, &quota, &period); err == nil && quota > 0 && period > 0 {
			cpus = min(cpus, float64(quota)/float64(period))
		}
	}
	return cpus
}

// enclosing yields the folders of the process's group and of its ancestors, wherever a controller may be
// mounted, and whether each is of version 2.
func (c cgroups) enclosing(controller string) iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		for membership := range strings.SplitSeq(c.memberships, "\n") {
			parts := strings.SplitN(membership, ":", 3)
			if len(parts) < 3 || parts[1] != "" && !inList(parts[1], controller) {
				continue
			}
			unified := parts[1] == ""
			for mount := range strings.SplitSeq(c.mounts, "\n") {
				left, right, _ := strings.Cut(mount, " - ")
				filesystem, _, _ := strings.Cut(right, " ")
				options := right[strings.LastIndexByte(right, ' ')+1:]
				if unified && filesystem != "cgroup2" || !unified && (filesystem != "cgroup" || !inList(options, controller)) {
					continue
				}
				for _, folder := range ancestry(strings.Fields(left), parts[2]) {
					if !yield(folder, unified) {
						return
					}
				}
			}
		}
	}
}

func inList(list, word string) bool { return slices.Contains(strings.Split(list, ","), word) }

// ancestry takes the fields of a mount. Of a group that lies outside it, only the mount's own limits are known.
func ancestry(mount []string, group string) (folders []string) {
	if len(mount) < 5 {
		return nil
	}
	below, err := filepath.Rel(mount[3], group)
	if err != nil || strings.HasPrefix(below, "..") || strings.HasPrefix(group, "/../") && !strings.HasPrefix(group, mount[3]+"/") {
		below = "."
	}
	for ; below != "."; below = filepath.Dir(below) {
		folders = append(folders, filepath.Join(mount[4], below))
	}
	return append(folders, mount[4])
}
