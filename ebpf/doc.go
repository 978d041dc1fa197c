// Package ebpf prices what the MMU costs a process: protection traps, mapping calls, TLB shoot-downs
// and page faults.
//
// The programs in kernel/probes.c keep histograms in the kernel, so no event crosses to user space. They
// record only processes that were named to Watch, by their number in their own PID namespace. They
// need neither tracefs, kprobes nor BTF.
//
// It is not API.
package ebpf

//go:generate go tool bpf2go -target amd64 -no-global-types -type histogram -type target -cflags "-O2 -g -Wall -Werror" bpf kernel/probes.c
