package daemon

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
)

// process is a worker, this daemon's child or adopted.
//
// Its standard error is a memory file, which is read when it has ended. Unlike a pipe, that never blocks or
// breaks, and the worker can hand it to the next daemon.
type process struct {
	child  *exec.Cmd // nil if adopted
	pidfd  *os.File  // of an adopted one, where the kernel gives one
	stderr *os.File  // nil for a worker of version 1
	killed atomic.Bool
}

// startProcess starts a worker as a client's user. It copies the descriptors.
func startProcess(plan worker.Plan, client *unix.Ucred, fds ...int) (*process, error) {
	text, _ := json.Marshal(plan)
	// The link to this very program works even after an upgrade has replaced it. The plan is in the
	// environment, which other users cannot read.
	cmd := &exec.Cmd{Path: "/proc/self/exe", Args: []string{"gcd", "worker"}, Dir: "/", Env: []string{worker.PlanVariable + "=" + string(text)},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	// Changing credentials calls setgroups, which a user namespace may deny even to its root.
	if os.Geteuid() == 0 && (client.Uid != 0 || int(client.Gid) != os.Getegid()) {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: client.Uid, Gid: client.Gid}
	}
	for _, fd := range fds {
		copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return nil, err
		}
		file := os.NewFile(uintptr(copied), "")
		defer func() { _ = file.Close() }()
		cmd.ExtraFiles = append(cmd.ExtraFiles, file)
	}
	stderr, err := unix.MemfdCreate("worker-stderr", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	p := &process{child: cmd, stderr: os.NewFile(uintptr(stderr), "")}
	cmd.Stderr = p.stderr
	if err = cmd.Start(); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// adoptProcess takes over the descriptor of a worker's standard error, if one came.
func adoptProcess(from caller, stderr []int) *process {
	p := &process{}
	for _, fd := range stderr {
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0); err == nil {
			p.stderr = os.NewFile(uintptr(fd), "")
		} else { // it is no memory file, so reading it might block
			_ = unix.Close(fd)
		}
	}
	pidfd, err := unix.PidfdOpen(int(from.peer.Pid), 0)
	if err != nil {
		return p
	}
	// If the caller has hung up, its number may be another process's by now.
	var hungUp bool
	_ = wire.WithDescriptor(from.conn, func(fd int) error { hungUp = ready(fd, unix.POLLRDHUP, 0); return nil })
	if hungUp || unix.SetNonblock(pidfd, true) != nil {
		_ = unix.Close(pidfd)
	} else {
		p.pidfd = os.NewFile(uintptr(pidfd), "")
	}
	return p
}

// ready reports whether a descriptor has one of some events, or has hung up.
func ready(fd int, events int16, milliseconds int) bool {
	for {
		if n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: events}}, milliseconds); err != unix.EINTR {
			return n > 0
		}
	}
}

func (p *process) close() { _, _ = p.pidfd.Close(), p.stderr.Close() }

func (p *process) kill() {
	if p.killed.Store(true); p.child != nil {
		_ = p.child.Process.Kill()
	} else if raw, err := p.pidfd.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.PidfdSendSignal(int(fd), unix.SIGKILL, nil, 0) })
	}
}

// ending is what is known of a worker that has ended.
type ending struct {
	how            string
	stderr         string
	hasStderr, due bool // it was due if the daemon killed it
}

// wait returns when the worker has ended. Without a pidfd, the end of its link stands for that.
func (p *process) wait(link *wire.Link) ending {
	defer p.close()
	end := ending{how: "unknown, since it was not this daemon's child", hasStderr: p.stderr != nil}
	if p.child != nil {
		_ = p.child.Wait()
		end.how = p.child.ProcessState.String()
	} else if raw, err := p.pidfd.SyscallConn(); err == nil {
		_ = raw.Read(func(fd uintptr) bool { return ready(int(fd), unix.POLLIN, 0) })
		_ = raw.Control(func(fd uintptr) { end.readStatus(int(fd)) })
	} else {
		<-link.Closed()
	}
	text := make([]byte, 8<<10) // a crash names its cause first
	n, _ := p.stderr.ReadAt(text, 0)
	end.stderr, end.due = string(text[:n]), p.killed.Load()
	return end
}

// readStatus works from Linux 6.15 on, once the worker's parent has reaped it.
func (e *ending) readStatus(pidfd int) {
	info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}
	if !ready(pidfd, 0, 100) || unix.IoctlPidfdInfo(pidfd, &info) != nil || info.Mask&unix.PIDFD_INFO_EXIT == 0 {
		return
	}
	if status := syscall.WaitStatus(info.Exit_code); status.Signaled() {
		e.how = fmt.Sprint("signal: ", status.Signal())
	} else {
		e.how = fmt.Sprint("exit status ", status.ExitStatus())
	}
}

func (e *ending) wasDeath(heapIsOpen bool) bool {
	if !e.hasStderr {
		return heapIsOpen
	}
	return e.stderr != worker.Farewell && (!e.due || e.stderr != "")
}

func (e *ending) lines() (lines []string) {
	for line := range strings.Lines(e.stderr) {
		lines = append(lines, wire.Plain(strings.TrimSpace(line), 512))
	}
	return lines
}
