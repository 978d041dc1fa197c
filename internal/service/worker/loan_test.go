package worker

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
)

const mib = 1 << 20

// borrower returns a worker with 16 MiB, the other end of its link, and the notes that arrive there.
func borrower(t *testing.T, daemonPID int) (*worker, *wire.Link, <-chan wire.Note) {
	t.Helper()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, _ := wire.Conn(pair[0])
	theirs, _ := wire.Conn(pair[1])
	w := &worker{control: &native.Control{}, limit: 16 * mib, link: wire.NewLink(ours, daemonPID)}
	daemon, notes := wire.NewLink(theirs, 0), make(chan wire.Note, 64)
	go w.link.Serve(func(wire.Note) {})
	go daemon.Serve(func(note wire.Note) { notes <- note })
	t.Cleanup(daemon.Close)
	return w, daemon, notes
}

func (w *worker) underWay() *request {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.request
}

func TestAStoppedDaemonIsNeverAwaitedAndASilentOneOnce(t *testing.T) {
	stopped := exec.Command("sleep", "600")
	if err := stopped.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = stopped.Process.Kill(), stopped.Wait() }()
	_ = stopped.Process.Signal(syscall.SIGSTOP)
	_, _ = unix.Wait4(stopped.Process.Pid, nil, unix.WUNTRACED, nil)
	for pid, looks := range map[int]int{stopped.Process.Pid: 0, os.Getpid(): silentLooks} {
		w, _, _ := borrower(t, pid)
		for need := uint64(32 * mib); need <= 256*mib; need *= 2 {
			if limit := w.Borrow(need, 2*need); limit != need+need/8 {
				t.Errorf("needing %d, it took %d", need, limit)
			}
		}
		if got := w.underWay().looks; got != looks {
			t.Errorf("it waited for %d looks, not %d", got, looks)
		}
	}
}

func TestALateGrantCountsUnlessItCrossedARepayment(t *testing.T) {
	w, daemon, notes := borrower(t, os.Getpid())
	grantLate := func(meanwhile func()) {
		w.Borrow(0, 1024*mib)
		r, question := w.underWay(), <-notes
		meanwhile()
		daemon.Answer(question, wire.Note{Limit: w.currentLimit() + 64*mib}, nil)
		<-r.ended
	}
	if grantLate(func() {}); w.Borrow(0, 80*mib) != 80*mib {
		t.Error("the grant was lost")
	}
	if grantLate(func() { w.Repay(20 * mib) }); w.currentLimit() != 20*mib {
		t.Errorf("the limit is %d", w.currentLimit())
	}
	for range 2 { // before the grant, and after
		if note := <-notes; note.About != wire.AboutLimit || note.Limit != 20*mib {
			t.Errorf("%+v", note)
		}
	}
}
