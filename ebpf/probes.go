package ebpf

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"
)

type namespace struct{ Device, Inode uint64 }

// Probes are loaded and attached programs.
type Probes struct {
	objects  bpfObjects
	programs []*ebpf.Program
	attached []io.Closer

	mutex      sync.Mutex
	namespaces [16]namespace
	watchers   map[bpfTarget]int
}

// Attach starts the probes, which watch nothing yet.
func Attach() (*Probes, error) {
	if missing := missingCapabilities(); len(missing) > 0 {
		return nil, fmt.Errorf("probes need %s, which this process lacks; run as root, or grant that with setcap",
			strings.Join(missing, " and "))
	}
	_ = rlimit.RemoveMemlock() // only kernels before 5.11 need it
	p := &Probes{watchers: map[bpfTarget]int{}}
	if err := loadBpfObjects(&p.objects, nil); err != nil {
		return nil, fmt.Errorf("the kernel refused the probes (they need Linux 5.12, and CAP_BPF and CAP_PERFMON outside any user namespace): %w", err)
	}
	if err := p.attach(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func missingCapabilities() (missing []string) {
	var sets [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	has := func(capability int) bool { return sets[capability/32].Effective>>(capability%32)&1 != 0 }
	for name, capability := range map[string]int{"CAP_BPF": unix.CAP_BPF, "CAP_PERFMON": unix.CAP_PERFMON} {
		if !has(capability) && !has(unix.CAP_SYS_ADMIN) {
			missing = append(missing, name)
		}
	}
	slices.Sort(missing)
	return missing
}

func (p *Probes) attach() error {
	o := &p.objects
	for name, program := range map[string]*ebpf.Program{
		"sys_enter": o.OnCall, "sys_exit": o.OnReturn, "page_fault_user": o.OnFault, "signal_deliver": o.OnSignal, "tlb_flush": o.OnFlush,
		"call_function_entry": o.OnInterrupt, "call_function_exit": o.OnInterruptEnd,
		"call_function_single_entry": o.OnInterrupt, "call_function_single_exit": o.OnInterruptEnd,
	} {
		attached, err := link.AttachRawTracepoint(link.RawTracepointOptions{Name: name, Program: program})
		if err != nil {
			return fmt.Errorf("the tracepoint %s: %w", name, err)
		}
		p.attached = append(p.attached, attached)
		if !slices.Contains(p.programs, program) {
			p.programs = append(p.programs, program)
		}
	}
	for cpu := range ebpf.MustPossibleCPU() {
		for _, event := range []uint64{unix.PERF_COUNT_SW_PAGE_FAULTS_MIN, unix.PERF_COUNT_SW_PAGE_FAULTS_MAJ} {
			fd, err := unix.PerfEventOpen(&unix.PerfEventAttr{Type: unix.PERF_TYPE_SOFTWARE, Config: event, Sample: 1}, -1, cpu, -1, unix.PERF_FLAG_FD_CLOEXEC)
			if errors.Is(err, unix.ENODEV) { // the CPU is offline
				continue
			}
			if err == nil {
				p.attached = append(p.attached, os.NewFile(uintptr(fd), "perf event"))
				err = unix.IoctlSetInt(fd, unix.PERF_EVENT_IOC_SET_BPF, o.OnFaultServed.FD())
			}
			if err != nil {
				return fmt.Errorf("the event for page faults (it needs CAP_PERFMON, and CAP_SYS_ADMIN if kernel.perf_event_paranoid is over 2): %w", err)
			}
		}
	}
	return nil
}

// Close detaches everything.
func (p *Probes) Close() {
	var all sync.WaitGroup // each waits for the kernel's readers to finish
	for _, attached := range p.attached {
		all.Go(func() { _ = attached.Close() })
	}
	all.Wait()
	_ = p.objects.Close()
}

// identify returns a process's own PID namespace, and its number there.
func identify(pid int) (namespace, uint32, error) {
	var info unix.Stat_t
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err == nil {
		err = unix.Stat(fmt.Sprintf("/proc/%d/ns/pid", pid), &info)
	}
	switch {
	case errors.Is(err, os.ErrNotExist):
		return namespace{}, 0, fmt.Errorf("there is no process %d", pid)
	case err != nil:
		return namespace{}, 0, fmt.Errorf("process %d (another user's needs CAP_SYS_PTRACE): %w", pid, err)
	}
	_, line, _ := strings.Cut(string(status), "\nNStgid:")
	line, _, _ = strings.Cut(line, "\n")
	number, err := strconv.ParseUint(line[strings.LastIndexByte(line, '\t')+1:], 10, 32)
	return namespace{uint64(unix.Major(info.Dev))<<20 | uint64(unix.Minor(info.Dev)), info.Ino}, uint32(number), err
}

// controlOf returns where a process has mapped a heap's control file, or 0.
func controlOf(pid int) (address uint64) {
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	for line := range strings.Lines(string(maps)) {
		if strings.Contains(line, "memfd:gcd-control") {
			_, _ = fmt.Sscanf(line, "%x-", &address)
			break
		}
	}
	return address
}

// placeOf returns the index of a namespace, reusing one that has no watched process if it must.
func (p *Probes) placeOf(ns namespace) (uint32, error) {
	index := slices.Index(p.namespaces[:], ns)
	for i := 0; index < 0 && i < len(p.namespaces); i++ {
		index = i
		for target := range p.watchers {
			if int(target.Space) == i {
				index = -1
			}
		}
	}
	if index < 0 {
		return 0, fmt.Errorf("probes watch at most %d PID namespaces", len(p.namespaces))
	}
	p.namespaces[index] = ns
	return uint32(index), p.objects.Namespaces.Set(p.namespaces)
}

// Watch adds a process with all its threads, until the result is called.
func (p *Probes) Watch(pid int) (unwatch func(), err error) {
	ns, number, err := identify(pid)
	if err != nil {
		return nil, err
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	target := bpfTarget{Process: number}
	if target.Space, err = p.placeOf(ns); err == nil {
		err = p.objects.Targets.Put(target, uint64(0))
	}
	if err != nil {
		return nil, err
	}
	if control := controlOf(pid); control != 0 { // from here on the probes would see a heap being opened
		_ = p.objects.Targets.Put(target, control)
	}
	p.watchers[target]++
	return func() {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		if p.watchers[target]--; p.watchers[target] == 0 {
			delete(p.watchers, target)
			_ = p.objects.Targets.Delete(target)
		}
	}, nil
}
