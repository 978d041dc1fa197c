package main

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// relay passes signals on to a command, except those that were sent to the whole process group, as Ctrl-C
// is: the command has had those already.
//
// Nothing in a signal tells the two kinds apart. So the group gets a further member, the witness, which is held
// before its first instruction by tracing it. What is sent to the group stays pending there, and arrives there
// first, since the kernel signals a group's newest member first. Use a relay from one locked thread.
type relay struct {
	command   *os.Process
	witness   *exec.Cmd
	witnessed uint64 // a mask of signals
}

// renew replaces the witness, since a pending signal cannot be cleared. Without one, everything is passed on.
func (r *relay) renew() {
	next := &exec.Cmd{Path: "/proc/self/exe", Args: []string{"gcd", "--version"},
		SysProcAttr: &syscall.SysProcAttr{Ptrace: true, Pdeathsig: syscall.SIGKILL}}
	if next.Start() != nil {
		next = nil
	} else {
		_, _ = unix.Wait4(next.Process.Pid, nil, 0, nil)
	}
	r.dismiss()
	r.witness = next
}

func (r *relay) dismiss() {
	if r.witness == nil {
		return
	}
	status, _ := os.ReadFile("/proc/" + strconv.Itoa(r.witness.Process.Pid) + "/status")
	_, rest, _ := strings.Cut(string(status), "\nShdPnd:\t")
	mask, _, _ := strings.Cut(rest, "\n")
	pending, _ := strconv.ParseUint(mask, 16, 64)
	r.witnessed |= pending
	_, _ = r.witness.Process.Kill(), r.witness.Wait()
}

func (r *relay) pass(signal syscall.Signal) {
	r.renew()
	bit := uint64(1) << (signal - 1)
	if group, _ := unix.Getpgid(r.command.Pid); r.witnessed&bit == 0 || group != unix.Getpgrp() {
		_ = r.command.Signal(signal)
	}
	r.witnessed &^= bit
}
