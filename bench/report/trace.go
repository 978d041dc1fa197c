package report

import (
	"cmp"
	"encoding/json"
	"io"

	"gcd.example/gcd.git/bench"
)

// event is one in the Trace Event Format. Times are in microseconds.
type event struct {
	Name     string         `json:"name"`
	Kind     string         `json:"ph"`
	Process  int            `json:"pid"`
	Thread   int            `json:"tid"`
	At       float64        `json:"ts"`
	Duration float64        `json:"dur"`
	Args     map[string]any `json:"args,omitempty"`
}

// WriteTrace writes the timeline as JSON that Perfetto and chrome://tracing open.
func (r Run) WriteTrace(out io.Writer) error {
	t := r.Timeline
	events := []event{{"process_name", "M", 1, 1, 0, 0, map[string]any{"name": "gcd bench " + r.Workload}}}
	for i, track := range []struct {
		name  string
		spans []bench.Span
	}{{"collector", t.Phases()}, {"hiccups of the first thread", t.Hiccups}} {
		events = append(events, event{"thread_name", "M", 1, i + 1, 0, 0, map[string]any{"name": track.name}})
		for _, s := range track.spans {
			events = append(events, event{cmp.Or(s.Name, "hiccup"), "X", 1, i + 1, float64(s.Start) / 1e3, float64(s.Length) / 1e3, nil})
		}
	}
	for i := 1; i < len(t.Samples); i++ {
		s, at := t.Samples[i], float64(t.Samples[i].At.Sub(t.Start))/1e3
		events = append(events, event{"heap MiB", "C", 1, 1, at, 0, map[string]any{"used": s.Used >> 20, "committed": s.Committed >> 20}},
			event{"slow paths", "C", 1, 1, at, 0, map[string]any{"a millisecond": slowLoadsAMillisecond(t.Samples[i-1], s)}})
	}
	return json.NewEncoder(out).Encode(map[string]any{"traceEvents": events, "displayTimeUnit": "ms"})
}
