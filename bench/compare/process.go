package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const outOfMemory, outOfTime = "out of memory", "out of time"

// fullHeap matches what gcd, a JVM and Boehm's stand-in say when they have no room.
var fullHeap = regexp.MustCompile(`no room for|OutOfMemoryError|the heap is full`)

// observed is what is seen of a whole process from outside.
type observed struct {
	PeakPSS uint64  `json:"peak_pss_bytes"`
	PeakRSS uint64  `json:"peak_rss_bytes"`
	Steal   float64 `json:"steal"` // the share of the machine's CPU time that the hypervisor took
}

// runProgram returns the JSON that a program prints.
func runProgram(cmd *exec.Cmd, timeout time.Duration) (printed json.RawMessage, seen observed, err error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	stolenBefore, allBefore := cpuTicks()
	if err = cmd.Start(); err != nil {
		return nil, seen, err
	}
	timer := time.AfterFunc(cmp.Or(timeout, math.MaxInt64), func() { _ = cmd.Process.Kill() })
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	err = seen.watch(cmd.Process.Pid, ended)
	stolen, all := cpuTicks()
	seen.Steal = float64(stolen-stolenBefore) / float64(max(all-allBefore, 1))
	switch inTime := timer.Stop(); {
	case err == nil:
		// A JVM may have printed warnings before it, and gcd probe its table after.
		stdout.Next(max(bytes.Index(stdout.Bytes(), []byte(`{"`)), 0))
		err = json.NewDecoder(&stdout).Decode(&printed)
	case !inTime:
		err = errors.New(outOfTime)
	case fullHeap.Match(stderr.Bytes()):
		err = errors.New(outOfMemory)
	default:
		err = fmt.Errorf("%w: %.100s", err, bytes.ReplaceAll(stderr.Bytes(), []byte("\n"), []byte(" ")))
	}
	return printed, seen, err
}

func (o *observed) watch(pid int, ended <-chan error) error {
	for tick := time.Tick(20 * time.Millisecond); ; {
		select {
		case err := <-ended:
			return err
		case <-tick:
			pss, peakRSS := memoryOf(pid)
			o.PeakPSS, o.PeakRSS = max(o.PeakPSS, pss), max(o.PeakRSS, peakRSS)
		}
	}
}

// memoryOf reads only the kernel's counters. Reading smaps would walk the page tables under the
// lock that mprotect needs, and so delay the program. A memfd counts once with all its pages, in
// however many views, and a library in full, so pss is a little above what smaps gives. That takes root:
// without it, every view counts.
func memoryOf(pid int) (pss, peakRSS uint64) {
	proc := fmt.Sprint("/proc/", pid)
	status, _ := os.ReadFile(proc + "/status")
	field := func(name string) (kib uint64) {
		_, rest, _ := bytes.Cut(status, []byte("\n"+name+":"))
		_, _ = fmt.Sscan(string(rest), &kib)
		return kib << 10
	}
	var shared uint64
	counted := map[uint64]bool{}
	mappings, _ := os.ReadDir(proc + "/map_files")
	for _, m := range mappings {
		var file unix.Stat_t
		path := filepath.Join(proc, "map_files", m.Name())
		if target, _ := os.Readlink(path); !strings.HasPrefix(target, "/memfd:") {
			continue
		}
		if err := unix.Stat(path, &file); errors.Is(err, unix.EPERM) {
			shared = field("RssShmem")
		} else if err == nil && !counted[file.Ino] {
			counted[file.Ino] = true
			shared += uint64(file.Blocks) * 512
		}
	}
	return field("RssAnon") + field("RssFile") + shared, field("VmHWM")
}

// cpuTicks is a variable so that a test can be the hypervisor.
var cpuTicks = func() (stolen, all uint64) {
	text, _ := os.ReadFile("/proc/stat")
	return parseTicks(string(text))
}

// parseTicks adds up the first line of /proc/stat as far as steal. The fields after it repeat earlier ones.
func parseTicks(stat string) (stolen, all uint64) {
	const steal = 8
	fields := strings.Fields(stat)
	for i := 1; i <= steal && i < len(fields); i++ {
		stolen, _ = strconv.ParseUint(fields[i], 10, 64)
		all += stolen
	}
	return stolen, all
}
