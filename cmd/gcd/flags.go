package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"gcd.example/gcd.git/internal/base/options"
)

// sizeFlag reads a size as the option max does, and stores it in units of 1<<shift bytes.
type sizeFlag struct {
	value *uint64
	shift uint
}

func (f sizeFlag) Type() string { return "size" }

func (f sizeFlag) String() string {
	if *f.value == 0 {
		return "0"
	}
	return strconv.FormatFloat(float64(*f.value<<f.shift)/(1<<20), 'f', -1, 64) + "M"
}

func (f sizeFlag) Set(text string) error {
	bytes, err := options.Size(text)
	if err == nil && bytes < 1<<20 {
		err = fmt.Errorf("that is %d bytes; give at least 1M", bytes)
	}
	*f.value = bytes >> f.shift
	return err
}

// readEnvironment lets GCD_SOME_FLAG stand for each --some-flag that is not given.
func readEnvironment(cmd *cobra.Command, flags *pflag.FlagSet) {
	variables := map[string]*pflag.Flag{}
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "GCD_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		flag.Usage += " [$" + name + "]"
		variables[name] = flag
	})
	cmd.PreRunE = func(*cobra.Command, []string) error {
		for name, flag := range variables {
			if value := os.Getenv(name); value != "" && !flag.Changed {
				if err := flag.Value.Set(value); err != nil {
					return fmt.Errorf("bad value %q in %s: %w", value, name, err)
				}
			}
		}
		return nil
	}
}
