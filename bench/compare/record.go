package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"gcd.example/gcd.git/bench"
)

// recordFormat is in every line. Lines from before it was are passed over.
const recordFormat = 1

// record is a line of the results file: one run of one process.
type record struct {
	Format int `json:"format"`
	comparison
	subject
	observed
	Repeated    bool            `json:"repeated,omitempty"` // it was robbed, and another run counts instead
	Failure     string          `json:"failure,omitempty"`
	Utilisation float64         `json:"mmu_20ms"`
	Raw         json.RawMessage `json:"raw,omitempty"` // what the program printed, less its hiccups
}

// comparison is the same for all the lines of one call of this command.
type comparison struct {
	Started int64        `json:"started_unix_ns"`
	Origin  bench.Origin `json:"origin"`
	JDK     string       `json:"jdk"`
}

// subject is what was run.
type subject struct {
	Case      string       `json:"case"`
	Collector string       `json:"collector"`
	Config    bench.Config `json:"config,omitzero"`
}

// ledger keeps the results file, and what the tables so far rest on.
type ledger struct {
	now     comparison
	earlier map[subject][]record // with -recorded
	used    []record
}

var book ledger

func (l *ledger) save(r record) error {
	file, err := os.OpenFile(*resultsFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	r.Format, r.comparison = recordFormat, l.now
	l.used = append(l.used, r)
	return errors.Join(json.NewEncoder(file).Encode(r), file.Close())
}

// load keeps each subject's runs from the last comparison that has any.
func (l *ledger) load() error {
	file, err := os.Open(*resultsFile)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	l.earlier = map[subject][]record{}
	for lines, line := json.NewDecoder(file), 1; ; line++ {
		var r record
		switch err := lines.Decode(&r); {
		case errors.Is(err, io.EOF):
			return nil
		case r.Format > recordFormat:
			return fmt.Errorf("%s:%d has format %d, and this release reads %d", *resultsFile, line, r.Format, recordFormat)
		case err != nil:
			return fmt.Errorf("%s:%d: %w", *resultsFile, line, err)
		case r.Format == recordFormat:
			same := slices.DeleteFunc(l.earlier[r.subject], func(before record) bool { return before.Started != r.Started })
			l.earlier[r.subject] = append(same, r)
		}
	}
}

// recall returns the recorded runs of a subject that count.
func (l *ledger) recall(s subject) []record {
	l.used = append(l.used, l.earlier[s]...)
	return slices.DeleteFunc(slices.Clone(l.earlier[s]), func(r record) bool { return r.Repeated })
}

// printSources says where the figures are from, and how much of the machine they had.
func (l *ledger) printSources() {
	slices.SortStableFunc(l.used, func(a, b record) int { return a.Origin.Date.Compare(b.Origin.Date) })
	for rest := l.used; len(rest) > 0; {
		source := rest[0].comparison
		var steals []float64
		var repeated, robbed int
		for ; len(rest) > 0 && rest[0].Started == source.Started; rest = rest[1:] {
			if rest[0].Repeated {
				repeated++
				continue
			}
			if steals = append(steals, 100*rest[0].Steal); rest[0].Steal > robbedShare {
				robbed++
			}
		}
		slices.Sort(steals)
		printf("\n%d run(s): %v. %s.\nSteal time, %%: %s. Runs with over %v%%: %d repeated, and %d kept as the last try.\n",
			len(steals), source.Origin, source.JDK, spread(steals), 100*robbedShare, repeated, robbed)
	}
}
