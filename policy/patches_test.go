package policy

import (
	"testing"
	"time"
)

// tries counts how often a patch is protected in so many cycles, if it is written after each spell of quiet.
func tries(cycles, quietFor int) (count int) {
	var r Rest
	for cycle := 0; cycle < cycles; cycle++ {
		if !r.Over() {
			continue
		}
		for range quietFor {
			r.Skipped()
		}
		r.Written()
		count, cycle = count+1, cycle+quietFor
	}
	return count
}

func TestAPatchIsProtectedAgainOnlyAsOftenAsThatPays(t *testing.T) {
	const cycles = 6400
	if got := tries(cycles, 1); got < cycles/longestRest/2 || got > 2*cycles/longestRest {
		t.Errorf("a busy patch was protected %d times", got)
	}
	if got := tries(cycles, 2*repaid-1); got != cycles/(2*repaid) {
		t.Errorf("a patch that mostly sleeps was protected %d times", got)
	}
}

func TestOnlyDensePatchesAreWorthProtecting(t *testing.T) {
	for _, c := range []struct {
		stacks, roots int
		pages         uint64
		want          bool
	}{{64, 64, 5, true}, {0, 2048, 4, true}, {64, 2048, 129, true}, {64, 512, 129, false}, {64, 2048, 8192, false}, {64, 1 << 20, 8192, true}} {
		if (Reading{c.stacks, c.roots}).WorthProtecting(c.pages) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestProtectionsThatSaveNothingTakeLittleOfTheTime(t *testing.T) {
	const cycles, call = 1000, 30 * time.Microsecond
	all := Reading{100_000, 800_000}
	var p Protections
	var spent, total time.Duration
	for cycle := range cycles {
		budget := p.Budget(all, Reading{}, spent)
		if cycle == 0 && budget < 10*call {
			t.Errorf("the first budget is %v", budget)
		}
		spent = (budget + call - 1) / call * call
		total += spent
	}
	if share := total.Seconds() / (cycles * all.time()).Seconds(); share < 0.005 || share > 0.01 {
		t.Errorf("they took %.1f%% of the time for reading", 100*share)
	}
}
