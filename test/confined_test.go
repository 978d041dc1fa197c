package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/mmu"
)

// This file tests what the daemon makes of cgroups, the hugetlb pool and the umask.

func TestAClientsCgroupBoundsItsHeap(t *testing.T) {
	wrapper := inCgroup(t, 128<<20)
	d := startDaemon(t, "--budget=4G")
	d.wrapper = wrapper
	for options, want := range map[string]uint64{"": 64 << 20, "max=25%": 32 << 20, "max=2G": 98 << 20} {
		c := d.client(t, options, fmt.Sprint("keep ", min(want>>21, 30)), "lap")
		if h := d.heapOf(t, c); h.Max != want {
			t.Errorf("with %q: %+v", options, h)
		}
		c.finish()
		d.awaitHeaps(t, 0)
	}
	hog := d.client(t, "max=2G")
	hog.tell("keep 200")
	hog.expect("no room for") // and the kernel has not killed it
}

// underQuota is inCgroup for half of one CPU.
func underQuota(t *testing.T) []string {
	t.Helper()
	needRoot(t, "to make a cgroup")
	memberships, _ := os.ReadFile("/proc/self/cgroup")
	own, file, quota := "/sys/fs/cgroup/cpu", "cpu.cfs_quota_us", "50000"
	group := regexp.MustCompile(`(?m)[:,]cpu(?:,.*)?:(/.*)$`).FindSubmatch(memberships)
	if group == nil {
		own, file, quota = "/sys/fs/cgroup", "cpu.max", "50000 100000"
		group = regexp.MustCompile(`(?m)^0::(/.*)$`).FindSubmatch(memberships)
	}
	if group == nil {
		skip(t, "there is no cgroup for CPUs")
	}
	outer := filepath.Join(own, string(group[1]), fmt.Sprintf("gcd-quota-%d", os.Getpid()))
	if err := os.MkdirAll(outer+"/inner", 0o755); err != nil {
		skip(t, err.Error())
	}
	t.Cleanup(func() { _, _ = os.Remove(outer+"/inner"), os.Remove(outer) })
	if err := os.WriteFile(filepath.Join(outer, file), []byte(quota), 0); err != nil {
		skip(t, err.Error())
	}
	return []string{"sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, outer + "/inner"}
}

func TestACPUQuotaLimitsTheWorkers(t *testing.T) {
	wrapper := underQuota(t)
	if report := run(t, append(wrapper, gcd(), "doctor")...); !regexp.MustCompile(`warning +CPUs .*quota of 0.5; the default is workers=1`).MatchString(report) {
		t.Error(report)
	}
	d := startDaemon(t)
	d.wrapper = wrapper
	for options, workers := range map[string]int{"name=a": 1, "name=b,workers=3": 3} {
		d.client(t, options).finish()
		d.awaitLog(t, fmt.Sprintf(`"opened".*"name":"%c".*"workers":%d}`, options[5], workers))
	}
}

// The defaults are tried in a /run of the test's own.
func TestOtherUsersReachRootsDaemon(t *testing.T) {
	needRoot(t, "to mount a folder, and to be several users")
	runtime := sharedFolder(t)
	stale := startDaemonAt(t, filepath.Join(runtime, "gcd.sock"), nobody)
	stale.stop(unix.SIGKILL)
	run(t, "ln", "-s", ".", runtime+"/gcd")
	d := runDaemon(t, runtime+"/unused", exec.Command("unshare", "--mount", "sh", "-ec",
		`mount -t tmpfs -o mode=755 tmpfs /run; umask 077; exec "$0" serve --socket /run/gcd/gcd.sock`, gcd()))
	asNobody := func(program ...string) string {
		return run(t, append([]string{"GCD_SOCKET=", "XDG_RUNTIME_DIR=" + runtime, "nsenter", "--mount", "--target", fmt.Sprint(d.cmd.Process.Pid),
			"--setuid", fmt.Sprint(nobody), "--setgid", fmt.Sprint(nobody)}, program...)...)
	}
	if listing := asNobody(gcd(), "ps"); !strings.Contains(listing, "is granted") {
		t.Error(listing)
	}
	asNobody(clientSuite(t), "print_stats")
	own := startDaemonAt(t, stale.socket, nobody)
	asNobody(clientSuite(t), "print_stats")
	own.awaitLog(t, "opened")
}

func TestTheDaemonUsesAHugetlbPool(t *testing.T) {
	growHugetlbPool(t, 32)
	d := startDaemon(t)
	fits, tooBig := d.client(t, "max=48M", "keep 20"), d.client(t, "max=256M", "keep 20")
	if !d.heapOf(t, fits).Hugetlb || d.heapOf(t, tooBig).Hugetlb {
		t.Errorf("%+v", d.ps(t))
	}
	// The pool has this much free, but the first heap may yet take it.
	if rival := d.client(t, "max=24M"); d.heapOf(t, rival).Hugetlb {
		t.Errorf("%+v", d.ps(t))
	}
	fits.finish()
}

func TestReservedHugetlbPagesAreNotFree(t *testing.T) {
	growHugetlbPool(t, 32)
	reserved, err := unix.Mmap(-1, 0, int(mmu.HugetlbFree()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANONYMOUS|unix.MAP_HUGETLB)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(reserved) }()
	d := startDaemon(t)
	if c := d.client(t, "max=16M", "keep 2"); d.heapOf(t, c).Hugetlb {
		t.Errorf("%+v", d.ps(t))
	}
	if report := run(t, gcd(), "doctor"); !strings.Contains(report, "none free") {
		t.Error(report)
	}
}

func TestAHugetlbPoolThatRefusesIsPassedOver(t *testing.T) {
	growHugetlbPool(t, 32)
	socket := sharedFolder(t) + "/socket"
	d := runDaemon(t, socket, exec.Command("strace", "-D", "-f", "--detach-on=execve", "-o/dev/null", "--trace=fallocate",
		"--inject=fallocate:error=ENOSPC", gcd(), "serve", "--socket", socket))
	if c := d.client(t, "max=16M", "keep 2"); d.heapOf(t, c).Hugetlb {
		t.Errorf("%+v", d.ps(t))
	}
}
