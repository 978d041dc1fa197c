package mmu

import (
	"cmp"
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Unlimited is the value of a limit that is not set.
const Unlimited = math.MaxUint64

// Limits are the bounds that a process runs under. All but CPUQuota are in bytes.
type Limits struct {
	Machine      uint64 // memory
	Swap         uint64
	Cgroup       uint64 // the tightest memory limit of any enclosing cgroup
	AddressSpace uint64 // what a heap may take of ulimit -v
	Grant        uint64 // what a daemon could give one heap
	FileSize     uint64
	CPUQuota     float64 // the CPUs' worth of time that the tightest enclosing cgroup allows, or infinity
}

// Memory is what a percentage is taken of.
func (l Limits) Memory() uint64 { return min(l.Machine, l.Cgroup) }

// CPUs is how many threads can usefully run at once.
func (l Limits) CPUs() int { return int(min(math.Ceil(l.CPUQuota), float64(runtime.GOMAXPROCS(0)))) }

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
	l, _ = l.inCgroupsOf("self")
	if l.AddressSpace != Unlimited {
		size, _, _ := strings.Cut(readText("/proc/self/statm"), " ")
		pages, _ := strconv.ParseUint(size, 10, 64)
		l.AddressSpace = AddressSpaceLeft(l.AddressSpace, pages*uint64(os.Getpagesize()))
	}
	return l
}

// InCgroupsOf returns the limits with another process's cgroups in place of this one's. If that process
// cannot be seen, it returns an error, and limits with no cgroup.
func (l Limits) InCgroupsOf(pid int) (Limits, error) { return l.inCgroupsOf(strconv.Itoa(pid)) }

func (l Limits) inCgroupsOf(process string) (Limits, error) {
	memberships, err := os.ReadFile("/proc/" + process + "/cgroup")
	groups := cgroups{string(memberships), readText("/proc/self/mountinfo")}
	l.Cgroup, l.CPUQuota = groups.memoryLimit(), groups.cpuQuota()
	return l, err
}

// AddressSpaceLeft returns what a heap may take in a process that has used some of its limit.
func AddressSpaceLeft(limit, used uint64) uint64 {
	const forThreads = 512 << 20 // each still to come takes a stack and perhaps a malloc arena
	if limit == Unlimited {
		return limit
	}
	return limit - min(used+forThreads, limit)
}

// HugetlbFree returns the bytes in the pool of 2 MiB pages that are neither in use nor reserved for a mapping.
func HugetlbFree() uint64 {
	count := func(file string) uint64 {
		pages, _ := strconv.ParseUint(readText("/sys/kernel/mm/hugepages/hugepages-2048kB/"+file), 10, 64)
		return pages
	}
	free := count("free_hugepages")
	return (free - min(count("resv_hugepages"), free)) << 21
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
