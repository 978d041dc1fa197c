package mmu

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Unlimited is the value of a limit that is not set.
const Unlimited = math.MaxUint64

// Limits are the bounds, in bytes, that this process runs under.
type Limits struct {
	Machine      uint64 // memory
	Swap         uint64
	Cgroup       uint64 // the tightest memory limit of any enclosing cgroup
	AddressSpace uint64 // what a heap may take of ulimit -v
	Grant        uint64 // what a daemon could give one heap
	FileSize     uint64
}

// DefaultHeap leaves most of the machine to other programs, and half of a cgroup to the host.
func (l Limits) DefaultHeap() uint64 { return min(l.Machine/4, l.Cgroup/2) }

// MostHeap is where a heap stops growing whatever it was allowed. Past it, the kernel would not
// refuse memory but kill the process.
func (l Limits) MostHeap() uint64 {
	const forHost = 16 << 20
	limit := min(l.Machine+l.Swap, l.Cgroup)
	return max(limit-limit/10, LeastHeap+forHost) - forHost
}

// HeapSize returns the size of a heap whose option max is as given, or 0.
func (l Limits) HeapSize(asked uint64) uint64 {
	return min(cmp.Or(min(asked, l.MostHeap()), l.DefaultHeap()), l.Grant)
}

// ReadLimits reads this process's limits. One that cannot be read counts as not set.
func ReadLimits() Limits {
	l := Limits{Machine: Unlimited, Grant: Unlimited, AddressSpace: rlimit(unix.RLIMIT_AS), FileSize: rlimit(unix.RLIMIT_FSIZE)}
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil {
		l.Machine, l.Swap = info.Totalram*uint64(info.Unit), info.Totalswap*uint64(info.Unit)
	}
	l.Cgroup = cgroupLimit(readText("/proc/self/cgroup"), readText("/proc/self/mountinfo"))
	if l.AddressSpace != Unlimited {
		size, _, _ := strings.Cut(readText("/proc/self/statm"), " ")
		pages, _ := strconv.ParseUint(size, 10, 64)
		l.AddressSpace = AddressSpaceLeft(l.AddressSpace, pages*uint64(os.Getpagesize()))
	}
	return l
}

// AddressSpaceLeft returns what a heap may take in a process that has used some of its limit.
func AddressSpaceLeft(limit, used uint64) uint64 {
	const forThreads = 512 << 20 // each still to come takes a stack and perhaps a malloc arena
	if limit == Unlimited {
		return limit
	}
	return limit - min(used+forThreads, limit)
}

// HugetlbPool returns the bytes in the pool of 2 MiB pages that the given file of its folder counts.
func HugetlbPool(file string) uint64 {
	pages, _ := strconv.ParseUint(readText("/sys/kernel/mm/hugepages/hugepages-2048kB/"+file), 10, 64)
	return pages << 21
}

func rlimit(resource int) uint64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return Unlimited
	}
	return limit.Cur
}

func readText(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}

// cgroupLimit takes the texts of /proc/PID/cgroup and /proc/PID/mountinfo.
func cgroupLimit(memberships, mounts string) uint64 {
	limit := uint64(Unlimited)
	for membership := range strings.SplitSeq(memberships, "\n") {
		parts := strings.SplitN(membership, ":", 3)
		switch {
		case len(parts) < 3:
		case parts[1] == "":
			limit = min(limit, tightest(mounts, "cgroup2", parts[2], "memory.max"),
				tightest(mounts, "cgroup2", parts[2], "memory.high"))
		case slices.Contains(strings.Split(parts[1], ","), "memory"):
			limit = min(limit, tightest(mounts, "cgroup", parts[2], "memory.limit_in_bytes"))
		}
	}
	return limit
}

// tightest returns the least value of a file in a group and its ancestors, wherever they are mounted.
func tightest(mounts, filesystem, group, file string) uint64 {
	const unlimitedInV1 = 1 << 62
	limit := uint64(Unlimited)
	for mount := range strings.SplitSeq(mounts, "\n") {
		left, right, _ := strings.Cut(mount, " - ")
		fields := strings.Fields(left)
		if len(fields) < 5 || !strings.HasPrefix(right, filesystem+" ") {
			continue
		}
		below, err := filepath.Rel(fields[3], group)
		if err != nil || strings.HasPrefix(below, "..") {
			below = "."
		}
		for done := false; !done; below = filepath.Dir(below) {
			done = below == "."
			value, err := strconv.ParseUint(readText(filepath.Join(fields[4], below, file)), 10, 64)
			if err == nil && value < unlimitedInV1 {
				limit = min(limit, value)
			}
		}
	}
	return limit
}
