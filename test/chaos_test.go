package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"gcd.example/gcd.git/internal/service/wire"
)

// The heaps would like more than the budget. It holds what they need, even if one that is out of action
// has all of its max; so no program that is in action may fail.
const (
	chaosBudget, chaosMax = 176 << 20, 64 << 20
	chaosHeaps, chaosLive = 4, 14 // the second in MiB
	chaosSteps            = 25
)

// No daemon is continued or started until the heaps have done their work, so a collector that waits for one hangs
// the test. This catches one that gives up after a while. It leaves room for a busy machine.
const chaosStall = 8 * time.Second

// guest is a client with its worker.
type guest struct {
	*client
	worker int
	memory *os.File // the heap's file
	harmed bool     // it has been out of action, which may count as a stall
}

// held is the kernel's count, which no part of gcd can get wrong.
func (g *guest) held() uint64 {
	info, _ := g.memory.Stat()
	return uint64(info.Sys().(*syscall.Stat_t).Blocks) * 512
}

type chaos struct {
	t      *testing.T
	random *rand.Rand
	site   site
	daemon *daemon
	state  string // of the daemon: running, stopped or dead
	guests []*guest
	victim *guest // the one that is out of action
	harm   string // what was done to it
	unseen bool   // no daemon was running then, so its worker may have taken memory and never said so
}

func TestDaemonsWorkersAndClientsFailAtRandom(t *testing.T) {
	t.Setenv("GCD_TEST_SECONDS", "180") // a client may live through all the steps
	for name, hold := range map[string]bool{"own socket": false, "held socket": true} {
		t.Run(name, func(t *testing.T) {
			c := &chaos{t: t, random: seeded(t), site: newSite(t, hold), state: "dead"}
			c.upsetDaemon()
			for range chaosSteps {
				atRandomMoment(c.random)
				[]func(){c.upsetDaemon, c.upsetDaemon, c.upsetGuest, c.upsetGuest, c.endGuest}[c.random.IntN(5)]()
				for c.state == "running" && len(c.guests) < chaosHeaps {
					c.addGuest()
				}
				c.work()
				if c.state == "running" {
					c.audit()
				}
			}
			for c.state != "running" {
				c.upsetDaemon()
			}
			for c.audit(); len(c.guests) > 0; c.audit() {
				c.endGuest()
			}
		})
	}
}

func (c *chaos) upsetDaemon() {
	switch roll := c.random.IntN(3); {
	case c.state == "dead":
		c.daemon, c.state = c.site.start(c.t, fmt.Sprint("--budget=", chaosBudget)), "running"
	case roll == 0:
		c.daemon.stop([]syscall.Signal{syscall.SIGTERM, syscall.SIGKILL}[c.random.IntN(2)])
		c.state = "dead"
	case c.state == "stopped":
		_ = c.daemon.cmd.Process.Signal(syscall.SIGCONT)
		c.state = "running"
	default:
		suspend(c.t, c.daemon.cmd.Process.Pid)
		c.state = "stopped"
	}
	c.t.Log("the daemon is", c.state)
}

func (c *chaos) addGuest() {
	g := &guest{client: c.daemon.client(c.t, fmt.Sprint("max=", chaosMax))}
	g.worker = c.daemon.heapOf(c.t, g.client).ID
	for _, path := range glob(c.t, fmt.Sprintf("/proc/%d/task/*/fd/*", g.worker)) {
		if target, _ := os.Readlink(path); g.memory == nil && strings.Contains(target, "gcd-heap") {
			g.memory, _ = os.Open(path)
		}
	}
	if g.memory == nil {
		c.t.Fatal("the worker has no heap file")
	}
	c.t.Cleanup(func() { _ = g.memory.Close() })
	c.guests = append(c.guests, g)
}

func (c *chaos) upsetGuest() {
	switch g := c.victim; {
	case g != nil && c.harm == "worker killed":
		c.end(g)
	case g != nil:
		_, _ = syscall.Kill(g.worker, syscall.SIGCONT), g.cmd.Process.Signal(syscall.SIGCONT)
		c.victim = nil
	case len(c.guests) > 0:
		g = c.guests[c.random.IntN(len(c.guests))]
		g.harmed, c.unseen = true, c.state != "running"
		switch c.victim, c.harm = g, []string{"worker killed", "worker stopped", "client stopped"}[c.random.IntN(3)]; c.harm {
		case "worker killed":
			g.do("rest") // else it would soon fail and close its heap
			_ = syscall.Kill(g.worker, syscall.SIGKILL)
		case "worker stopped":
			suspend(c.t, g.worker)
		default:
			suspend(c.t, g.cmd.Process.Pid)
		}
		c.t.Log("heap", g.worker, c.harm)
	}
}

func (c *chaos) endGuest() {
	if len(c.guests) > 0 {
		c.end(c.guests[c.random.IntN(len(c.guests))])
	}
}

func (c *chaos) end(g *guest) {
	c.t.Log("heap", g.worker, "ends")
	if g == c.victim || c.random.IntN(2) == 0 {
		g.kill()
	} else {
		g.finish()
	}
	if g == c.victim {
		c.victim = nil
	}
	eventually(c.t, patience, "its worker ends", func() bool { return !holdsMemory(g.worker) })
	_ = g.memory.Close()
	c.guests = slices.DeleteFunc(c.guests, func(other *guest) bool { return other == g })
}

// work has every heap in action allocate and be collected, whatever the state of the daemon. Now and then
// one goes on with that through the next upset.
func (c *chaos) work() {
	able := slices.DeleteFunc(slices.Clone(c.guests), func(g *guest) bool { return g == c.victim })
	for _, g := range able {
		g.tell([]string{"churn", "rest", "rest", "rest"}[c.random.IntN(4)])
		g.tell(fmt.Sprint("keep ", c.random.IntN(chaosLive+1)))
	}
	for _, g := range able {
		g.expect("ok\n")
		g.expect("ok\n")
	}
}

// audit allows for notes that are on their way.
func (c *chaos) audit() {
	var listing wire.Listing
	var fault string
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		listing = c.daemon.ps(c.t)
		if fault = c.findFault(listing); fault == "" {
			return
		}
	}
	c.t.Fatalf("%s\n%+v", fault, listing)
}

func (c *chaos) findFault(listing wire.Listing) string {
	var granted uint64
	for _, g := range c.guests {
		i := slices.IndexFunc(listing.Heaps, func(h wire.Heap) bool { return h.ID == g.worker })
		mute := g == c.victim && c.harm != "client stopped"
		if i < 0 && mute { // it could not report to this daemon
			continue
		}
		if i < 0 {
			return fmt.Sprint("not listed: ", g.worker)
		}
		switch h := listing.Heaps[i]; {
		case g.held() > h.Limit && (!mute || !c.unseen) || max(g.held(), h.Limit) > chaosMax:
			return fmt.Sprint(g.worker, " holds ", g.held())
		case !g.harmed && time.Duration(h.LongestStallNs) > chaosStall:
			c.t.Fatalf("a thread waited: %+v", h)
		case mute != (h.Phase == wire.NoWorker || h.Phase == wire.NoAnswer):
			return fmt.Sprint("the wrong phase: ", g.worker)
		default:
			granted += h.Limit
		}
	}
	if granted != listing.Granted || granted > chaosBudget {
		return fmt.Sprint("living heaps were granted ", granted)
	}
	return ""
}
