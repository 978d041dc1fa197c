package bench

import (
	"testing"
	"time"
)

func TestPercentiles(t *testing.T) {
	h := make(Histogram, 700)
	h[40], h[32*4+62], h[32*14+61] = 990, 9, 1 // 40 ns, 1 µs and 1 ms, as lap counts them
	for percent, want := range map[float64]time.Duration{50: 40, 99: 40, 99.1: 1007, 99.9: 1007, 100: 1015807} {
		if got := h.Percentile(percent); got != want {
			t.Errorf("p%v is %v, not %v", percent, got, want)
		}
	}
}

func TestMinimumUtilisation(t *testing.T) {
	timeline := Timeline{Usual: 1, Hiccups: []Span{{Start: 0, Length: 11}, {Start: 100, Length: 21}, {Start: 130, Length: 11}}}
	for window, want := range map[time.Duration]float64{20: 0, 40: 0.25, 160: 0.75} {
		if got := timeline.Utilisation(window); got != want {
			t.Errorf("in %v: %v, not %v", window, got, want)
		}
	}
}
