package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
)

// shower prints a value as JSON, or has text write it for people, with tabs between columns.
type shower func(value any, text func(io.Writer)) error

// reporter gives a command the flag --json.
func reporter(cmd *cobra.Command) shower {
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

func wantsJSON(cmd *cobra.Command) bool { return cmd.Flag("json").Value.String() == "true" }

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

// writeFile leaves an earlier file as it was unless the new one could be made whole.
func writeFile(path string, write func(io.Writer) error) error {
	var whole bytes.Buffer
	if err := write(&whole); err != nil {
		return err
	}
	return os.WriteFile(path, whole.Bytes(), 0o666)
}
