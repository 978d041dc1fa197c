package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"gcd.example/gcd.git/internal/service/doctor"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "doctor", Short: "Say what this machine offers gcd, and what to change", Args: cobra.NoArgs}
	show := reporter(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		findings := doctor.Examine()
		err := show(findings, func(out io.Writer) {
			for _, f := range findings {
				_, _ = fmt.Fprintf(out, "%s\t%s\t%s\n", f.Status, f.Check, f.Detail)
				if f.Advice != "" {
					_, _ = fmt.Fprintf(out, "\t\tto change: %s\n", f.Advice)
				}
			}
		})
		if slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Status == doctor.Failed }) {
			return errors.New("gcd cannot run here")
		}
		return err
	}
	return cmd
}
