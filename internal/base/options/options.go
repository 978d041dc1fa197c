// Package options parses the option strings of gcd_open and GCD_OPTIONS.
package options

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Variable is the environment variable that overrides a program's options.
const Variable = "GCD_OPTIONS"

const mostWorkers = 1024

// Options are the settings of one heap.
type Options struct {
	mmu.Config
	Protection mmu.Protection
	SoftBytes  uint64
	MinBytes   uint64
	Name       string // for gcd ps
	Log        bool
	Verify     bool
	Refine     bool
	Coarse     bool

	memory uint64 // what a percentage is taken of
}

// StoreBarriers names the values of GCD_STORE_BARRIER.
var StoreBarriers = []string{
	native.StoreDual:     "dual",
	native.StoreOneLevel: "one-level",
	native.StoreTwoLevel: "two-level",
	native.StoreSelfLog:  "self-log",
	native.StoreTrapLog:  "trap-log",
	native.StoreFenced:   "fenced",
}

var setters = map[string]func(o *Options, value string) error{
	"max": func(o *Options, value string) (err error) {
		if o.MaxBytes, err = sizeWithin(value, o.memory); err == nil && o.MaxBytes < mmu.LeastHeap {
			return fmt.Errorf("a heap needs at least %dM", mmu.LeastHeap>>20)
		}
		return err
	},
	"min": func(o *Options, value string) (err error) {
		o.MinBytes, err = sizeWithin(value, o.memory)
		return err
	},
	"soft": func(o *Options, value string) (err error) {
		o.SoftBytes, err = sizeWithin(value, o.memory)
		return err
	},
	"name":   func(o *Options, value string) error { o.Name = value; return nil },
	"socket": func(*Options, string) error { return nil }, // only the client library reads it
	"log":    func(o *Options, value string) error { return Flag(&o.Log, value) },
	"workers": func(o *Options, value string) (err error) {
		if o.Workers, err = strconv.Atoi(value); err != nil || o.Workers < 1 || o.Workers > mostWorkers {
			return fmt.Errorf("give a whole number from 1 to %d", mostWorkers)
		}
		return nil
	},
	"verify":       func(o *Options, value string) error { return Flag(&o.Verify, value) },
	"stress":       func(o *Options, value string) error { return Flag(&o.Stress, value) },
	"debug.refine": func(o *Options, value string) error { return Flag(&o.Refine, value) },
	"debug.coarse": func(o *Options, value string) error { return Flag(&o.Coarse, value) },
	"protect": func(o *Options, value string) error {
		on := false
		switch {
		case strings.EqualFold(value, "auto"):
			o.Protection = mmu.ProtectWhereCheap
		case Flag(&on, value) != nil:
			return errors.New("give 0, 1 or auto")
		case on:
			o.Protection = mmu.ProtectAlways
		default:
			o.Protection = mmu.ProtectNever
		}
		return nil
	},
	"pages": func(o *Options, value string) error {
		return choice(&o.Backing, value, []string{
			native.BackingHuge: "huge", native.BackingHugetlb: "hugetlb", native.BackingSmall: "4k"})
	},
	"barrier": func(o *Options, value string) error {
		var index int
		err := choice(&index, value, []string{"branch", "trap"})
		o.Traps = index == 1
		return err
	},
	"debug.store": func(o *Options, value string) error { return choice(&o.StoreBarrier, value, StoreBarriers) },
}

// Parse applies a program's options and then the environment's. The host was compiled for
// some barriers, which may be native.StoreAny.
func Parse(program, environment string, barriers int) (Options, error) {
	return ParseWithin(mmu.ReadLimits(), program, environment, barriers)
}

// ParseWithin is Parse for a host that runs under the given limits.
func ParseWithin(limits mmu.Limits, program, environment string, barriers int) (Options, error) {
	o := Options{Refine: true, Coarse: true, memory: limits.Memory()}
	storeBarrier, traps := barriers, barriers >= native.Traps
	if o.Traps = traps; traps {
		storeBarrier -= native.Traps
	}
	o.Workers = limits.CPUs()
	o.StoreBarrier = max(storeBarrier, native.StoreDual)
	if storeBarrier < native.StoreAny || storeBarrier >= len(StoreBarriers) {
		return o, native.Errorf(native.CodeMismatch, "this library has no GCD_STORE_BARRIER=%d", storeBarrier)
	}
	if err := o.apply(program); err != nil {
		return o, native.Errorf(native.CodeBadArgument, "%v", err)
	}
	if err := o.apply(environment); err != nil {
		return o, native.Errorf(native.CodeBadArgument, "%s: %v", Variable, err)
	}
	if storeBarrier != native.StoreAny && o.StoreBarrier != storeBarrier {
		return o, native.Errorf(native.CodeMismatch,
			"option debug.store=%s does not match the %s barrier that the program was compiled for; "+
				"drop the option or compile with -DGCD_STORE_BARRIER=%d",
			StoreBarriers[o.StoreBarrier], StoreBarriers[storeBarrier], o.StoreBarrier)
	}
	if storeBarrier != native.StoreAny && o.Traps != traps {
		return o, native.Errorf(native.CodeMismatch,
			"option barrier does not match the program: barrier=trap goes with -DGCD_TRAP_BARRIER, and barrier=branch without it")
	}
	if o.Stress || o.Traps {
		o.Protection = mmu.ProtectAlways
	}
	return o, nil
}

// gaps may stand for a comma between two options.
const gaps = " \t\r\n;"

// split finds the options in a text. A name or a path may hold blanks and equals signs, so there only a comma
// or a known key ends it. A comma between digits stays in its value, so that the error can name it.
func split(text string) (items []string, err error) {
	isDigit := func(i int) bool { return i >= 0 && i < len(text) && '0' <= text[i] && text[i] <= '9' }
	start := 0
	for i := 0; i < len(text); i++ {
		next := len(text) - len(strings.TrimLeft(text[i:], gaps))
		switch {
		case text[i] == ',' && (!isDigit(i-1) || !isDigit(i+1)):
			items, start = append(items, text[start:i]), i+1
		case next > i:
			key, following := leadingKey(text[start:]), leadingKey(text[next:])
			if following == "socket" && i > start { // the client library looks for it only there
				return nil, errors.New("put a comma before the option socket")
			}
			if i == start || next == len(text) || setters[following] != nil || following != "" && key != "name" && key != "socket" {
				items, start = append(items, text[start:i]), next
			}
			i = next - 1
		}
	}
	return append(items, text[start:]), nil
}

// leadingKey returns the first word of a text, if an equals sign follows it.
func leadingKey(text string) string {
	end := strings.IndexAny(text, gaps+",=")
	if end < 0 || !strings.HasPrefix(strings.TrimLeft(text[end:], " \t"), "=") {
		return ""
	}
	return strings.ToLower(text[:end])
}

func (o *Options) apply(text string) error {
	items, err := split(text)
	if err != nil {
		return err
	}
	for _, item := range items {
		key, value, hasValue := strings.Cut(item, "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		set, known := setters[strings.ToLower(key)]
		switch {
		case key == "" && !hasValue:
		case !known:
			names := slices.DeleteFunc(slices.Sorted(maps.Keys(setters)), func(name string) bool { return strings.HasPrefix(name, "debug.") })
			return fmt.Errorf("unknown option %q; write KEY=VALUE, where the options are %s", key, strings.Join(names, ", "))
		case value == "":
			return fmt.Errorf("option %s needs a value, as in %[1]s=VALUE", key)
		default:
			if err := set(o, value); err != nil {
				return fmt.Errorf("bad value %q for option %s: %w", value, key, err)
			}
		}
	}
	return nil
}
