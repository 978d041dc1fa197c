package report

import (
	"regexp"
	"strings"
	"testing"

	"gcd.example/gcd.git/bench"
	"gcd.example/gcd.git/native"
)

func TestThePageSaysWhereItIsFrom(t *testing.T) {
	run := Run{Workload: "queue", Origin: bench.Here(), Timeline: &bench.Timeline{}}
	raw, err := bench.Run(bench.Config{Workload: "queue", HeapBytes: 16 << 20, Threads: 1, Size: 1000, Count: 300_000}, nil, run.Timeline)
	if err != nil {
		t.Fatal(err)
	}
	run.Latencies = raw.Latencies
	var page strings.Builder
	if err = run.WritePage(&page); err != nil {
		t.Fatal(err)
	}
	origin := regexp.MustCompile(`gcd ` + regexp.QuoteMeta(native.Version) + ` on [1-9]\d* CPU\(s\) of .+ and Linux \d.*, 2\d{3}-\d\d-\d\d `)
	if text := page.String(); !origin.MatchString(text) || strings.Count(text, "<polyline") != 6 || regexp.MustCompile(`NaN|Inf|%!`).MatchString(text) {
		t.Errorf("%.3000s", text)
	}
}
