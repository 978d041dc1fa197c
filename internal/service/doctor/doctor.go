// Package doctor finds out what this machine offers gcd, by trying it wherever that is possible.
package doctor

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/mmu"
)

// Status is how a check came out.
type Status string

// A heap works unless some check has failed.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
)

// Finding is the result of one check.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Advice string `json:"advice,omitempty"`
}

// Examine runs every check. It changes no setting.
func Examine() []Finding {
	limits := mmu.ReadLimits()
	heap, pages := tryHeap()
	return []Finding{heap, pages, hugetlbPool(), memory(limits), addressSpace(limits), mappings(), cpus(limits), probes()}
}

func setting(path string) int {
	text, _ := os.ReadFile(path)
	value, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return value
}

func kernel() string {
	var name unix.Utsname
	_ = unix.Uname(&name)
	return unix.ByteSliceToString(name.Release[:])
}

func tryHeap() (heap, pages Finding) {
	m, err := mmu.Create(mmu.Config{Workers: 1})
	if err != nil {
		return Finding{"heap", Failed, "a heap cannot be created", err.Error()},
			Finding{"huge pages", Warning, "not tried", ""}
	}
	defer m.Close()
	heap = Finding{"heap", OK, fmt.Sprintf("works on Linux %s; the default max is %d MiB", kernel(), m.Geometry.MaxBytes>>20), ""}
	if m.Control.Counters.HugeBytes > 0 {
		return heap, Finding{"huge pages", OK, "a heap gets them with no set-up", ""}
	}
	return heap, Finding{"huge pages", Warning, "a heap gets 4 KiB pages, which is slower and leaves stale views unprotected",
		"use Linux 6.1 or later, with transparent_hugepage/shmem_enabled not \"deny\" and no PR_SET_THP_DISABLE; " +
			"or set vm.nr_hugepages and the option pages=hugetlb"}
}

func hugetlbPool() Finding {
	free := mmu.HugetlbFree()
	if free == 0 {
		return Finding{"hugetlb pool", OK, "none free and unreserved; only pages=hugetlb needs it", ""}
	}
	return Finding{"hugetlb pool", OK, fmt.Sprintf("%d MiB free for pages=hugetlb", free>>20), ""}
}

func memory(l mmu.Limits) Finding {
	detail := fmt.Sprintf("%d MiB on the machine, no cgroup limit", l.Machine>>20)
	if l.Cgroup != mmu.Unlimited {
		detail = fmt.Sprintf("%d MiB on the machine, %d MiB in the tightest cgroup", l.Machine>>20, l.Cgroup>>20)
	}
	return Finding{"memory", OK, fmt.Sprintf("%s; a heap stops at %d MiB", detail, l.MostHeap()>>20), ""}
}

func addressSpace(l mmu.Limits) Finding {
	if l.AddressSpace == mmu.Unlimited && l.FileSize == mmu.Unlimited {
		return Finding{"ulimit", OK, "no limit on address space or file size", ""}
	}
	return Finding{"ulimit", Warning, "ulimit -v or -f is set, which lowers the limits on a heap's size, threads and roots",
		"a heap maps its memory seven times without using more; limit memory with a cgroup instead"}
}

func mappings() Finding {
	const enough = 1000
	most := setting("/proc/sys/vm/max_map_count")
	if most != 0 && most < enough {
		return Finding{"mappings", Warning, fmt.Sprintf("a process may have only %d", most), "raise vm.max_map_count"}
	}
	return Finding{"mappings", OK, fmt.Sprintf("a process may have %d; a heap takes 8", most), ""}
}

func cpus(l mmu.Limits) Finding {
	const enough = 2 // one for the program, and one for the collector
	count := runtime.NumCPU()
	if l.CPUQuota >= float64(count) {
		if count < enough {
			return Finding{"CPUs", Warning, "one, so the collector takes turns of milliseconds with the program",
				"allow a second CPU if latency matters"}
		}
		return Finding{"CPUs", OK, strconv.Itoa(count), ""}
	}
	detail := fmt.Sprintf("%d, under a cgroup's quota of %.3g; the default is workers=%d", count, l.CPUQuota, l.CPUs())
	if l.CPUQuota < enough {
		return Finding{"CPUs", Warning, detail + ", and when the quota is spent the kernel pauses every thread",
			"raise the quota (cpu.max, CPUQuota= or --cpus) to 2 CPUs if latency matters"}
	}
	return Finding{"CPUs", OK, detail, ""}
}

// probes loads, and does not attach, a tracing program that only returns.
func probes() Finding {
	code, licence := [...]uint64{0xb7, 0x95}, [...]byte{0} // r0 = 0; exit
	attributes := struct {
		kind, count   uint32
		code, licence unsafe.Pointer
	}{unix.BPF_PROG_TYPE_RAW_TRACEPOINT, uint32(len(code)), unsafe.Pointer(&code), unsafe.Pointer(&licence)}
	fd, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_LOAD, uintptr(unsafe.Pointer(&attributes)), unsafe.Sizeof(attributes))
	switch {
	case errno == 0:
		_ = unix.Close(int(fd))
		return Finding{"eBPF", OK, "tracing programs load", ""}
	case errors.Is(errno, os.ErrPermission):
		return Finding{"eBPF", Warning, "not permitted; only probes need it", "run as root, or with CAP_BPF and CAP_PERFMON"}
	default:
		return Finding{"eBPF", Warning, errno.Error() + "; only probes need it", "use a kernel with CONFIG_BPF_SYSCALL and CONFIG_BPF_EVENTS"}
	}
}
