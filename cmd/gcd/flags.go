package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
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

// friendlyValue takes a value as people type it, and says what it wanted instead of how Go's parser failed.
type friendlyValue struct{ pflag.Value }

func (v friendlyValue) Set(text string) error {
	text = strings.TrimSpace(text)
	wanted := "give a whole number, with no sign or separators"
	switch v.Type() {
	case "bool":
		var on bool
		if err := options.Flag(&on, text); err != nil {
			return err
		}
		text = strconv.FormatBool(on)
	case "duration":
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			text += "s"
		}
		text, wanted = strings.ToLower(strings.ReplaceAll(text, " ", "")), "give a time such as 500ms, 2s or 1m"
	}
	if err := v.Value.Set(text); errors.Is(err, strconv.ErrRange) {
		return errors.New("that number is too large")
	} else if err != nil {
		return errors.New(wanted)
	}
	return nil
}

// makeFriendly applies friendlyValue to the flags of a command and of all below it.
func makeFriendly(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if slices.Contains([]string{"bool", "duration", "int", "uint", "uint64"}, flag.Value.Type()) {
			if flag.Value = (friendlyValue{flag.Value}); flag.DefValue == "0s" {
				flag.DefValue = "0" // which the help leaves out
			}
		}
	})
	for _, below := range cmd.Commands() {
		makeFriendly(below)
	}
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
