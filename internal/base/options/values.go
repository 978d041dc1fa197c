package options

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gcd.example/gcd.git/mmu"
)

// Flag parses a yes or a no.
func Flag(into *bool, value string) error {
	switch strings.ToLower(value) {
	case "1", "true", "t", "on", "yes", "y":
		*into = true
	case "0", "false", "f", "off", "no", "n":
		*into = false
	default:
		return errors.New("give 0 or 1, or yes or no")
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

// Size parses a size in binary units, such as 1g, 1GiB, "1.5 GB" or 1073741824, or a percentage of the
// machine's memory, or of this process's cgroup's if that is less.
func Size(text string) (uint64, error) { return sizeWithin(text, mmu.ReadLimits().Memory()) }

func sizeWithin(text string, memory uint64) (uint64, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	unit = strings.TrimSpace(unit)
	scale := 1.0
	switch {
	case unit == "" || unit == "b":
	case unit == "%":
		scale = float64(memory)
	case unit[0] == ',':
		return 0, errors.New("a size has no comma; write a fraction with a point, as in 1.5G, and thousands as in 1500M")
	case strings.IndexByte("kmgt", unit[0]) >= 0 && slices.Contains([]string{"", "b", "i", "ib"}, unit[1:]):
		scale = math.Ldexp(1024, 10*strings.IndexByte("kmgt", unit[0]))
	default:
		err = strconv.ErrSyntax
	}
	switch {
	case errors.Is(err, strconv.ErrSyntax), scale == 1 && number != math.Trunc(number):
		return 0, errors.New("give a size such as 512M, 1.5G, 1073741824 or 25%")
	case unit == "%" && number > 100:
		return 0, errors.New("give at most 100%")
	case unit == "%":
		return uint64(number * scale / 100), nil
	case number*scale >= 1<<63:
		return 0, errors.New("that size is too large")
	}
	return uint64(number * scale), nil
}
