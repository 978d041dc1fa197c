package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
)

// report prints a value as JSON, or has text write it for people, with tabs between columns.
type report func(value any, text func(io.Writer)) error

// reporter gives a command the flag --json.
func reporter(cmd *cobra.Command) report {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return func(value any, text func(io.Writer)) error {
		if *asJSON {
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(value)
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		text(table)
		return table.Flush()
	}
}

// readable writes a size for people.
func readable(bytes uint64) string {
	if bytes >= 10<<30 {
		return fmt.Sprintf("%.1f GiB", float64(bytes)/(1<<30))
	}
	return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
}

// brief rounds a time to three figures.
func brief(microseconds float64) time.Duration {
	d, unit := time.Duration(microseconds*1e3), time.Nanosecond
	for d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit)
}
