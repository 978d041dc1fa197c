// Package options parses the option strings of gcd_open and GCD_OPTIONS.
package options

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"runtime"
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
	Name       string // for gcd ps
	Log        bool
	Verify     bool
	Refine     bool
	Coarse     bool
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
		if o.MaxBytes, err = Size(value); err == nil && o.MaxBytes < mmu.LeastHeap {
			return fmt.Errorf("a heap needs at least %dM", mmu.LeastHeap>>20)
		}
		return err
	},
	"soft": func(o *Options, value string) (err error) {
		o.SoftBytes, err = Size(value)
		return err
	},
	"name":   func(o *Options, value string) error { o.Name = value; return nil },
	"socket": func(*Options, string) error { return nil }, // only the client library reads it
	"log":    func(o *Options, value string) error { return flag(&o.Log, value) },
	"workers": func(o *Options, value string) (err error) {
		if o.Workers, err = strconv.Atoi(value); err != nil || o.Workers < 1 || o.Workers > mostWorkers {
			return fmt.Errorf("give a whole number from 1 to %d", mostWorkers)
		}
		return nil
	},
	"verify":       func(o *Options, value string) error { return flag(&o.Verify, value) },
	"stress":       func(o *Options, value string) error { return flag(&o.Stress, value) },
	"debug.refine": func(o *Options, value string) error { return flag(&o.Refine, value) },
	"debug.coarse": func(o *Options, value string) error { return flag(&o.Coarse, value) },
	"protect": func(o *Options, value string) error {
		on := false
		switch {
		case strings.EqualFold(value, "auto"):
			o.Protection = mmu.ProtectWhereCheap
		case flag(&on, value) != nil:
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
	o := Options{Refine: true, Coarse: true}
	storeBarrier, traps := barriers, barriers >= native.Traps
	if o.Traps = traps; traps {
		storeBarrier -= native.Traps
	}
	o.Workers = runtime.GOMAXPROCS(0)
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

func (o *Options) apply(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		key, value, hasValue := strings.Cut(item, "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		set, known := setters[strings.ToLower(key)]
		switch {
		case key == "" && !hasValue:
		case !known:
			names := slices.DeleteFunc(slices.Sorted(maps.Keys(setters)), func(name string) bool { return strings.HasPrefix(name, "debug.") })
			return fmt.Errorf("unknown option %q; the options are %s", key, strings.Join(names, ", "))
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

func flag(into *bool, value string) error {
	switch strings.ToLower(value) {
	case "1", "true", "on", "yes":
		*into = true
	case "0", "false", "off", "no":
		*into = false
	default:
		return errors.New("give 0 or 1")
	}
	return nil
}

func choice[T int | uint64](into *T, value string, names []string) error {
	index := slices.Index(names, strings.ToLower(value))
	if index < 0 {
		return fmt.Errorf("give one of %s", strings.Join(names, ", "))
	}
	*into = T(index)
	return nil
}

// Size parses a size in binary units, such as 1g, 1GiB, "1.5 GB" or 1073741824.
func Size(text string) (uint64, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	unit = strings.TrimSpace(unit)
	power := 0
	if unit != "" && unit != "b" {
		power = 1 + strings.IndexByte("kmgt", unit[0])
		if power == 0 || !slices.Contains([]string{"", "b", "i", "ib"}, unit[1:]) {
			err = strconv.ErrSyntax
		}
	}
	bytes := math.Ldexp(number, 10*power)
	switch {
	case errors.Is(err, strconv.ErrSyntax), power == 0 && number != math.Trunc(number):
		return 0, errors.New("give a size such as 512M, 1.5G or 1073741824")
	case bytes >= 1<<63:
		return 0, errors.New("that size is too large")
	}
	return uint64(bytes), nil
}
