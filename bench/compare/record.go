package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"time"

	"gcd.example/gcd.git/bench"
)

// record is a line of the results file. The file is for people's own analysis: nothing here reads it.
type record struct {
	Started   time.Time    `json:"started"` // the same for all lines of one comparison
	Case      string       `json:"case"`
	Collector string       `json:"collector"`
	Config    bench.Config `json:"config,omitzero"`
	Failure   string       `json:"failure,omitempty"`
	Raw       any          `json:"raw,omitempty"`
}

var started = time.Now().Truncate(time.Second)

func resultsFile() string { return filepath.Join(folder, "..", "results.jsonl") }

func save(r record) error {
	file, err := os.OpenFile(resultsFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	r.Started = started
	return errors.Join(json.NewEncoder(file).Encode(r), file.Close())
}
