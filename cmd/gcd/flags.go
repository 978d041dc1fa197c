package main

import (
	"fmt"
	"strconv"

	"gcd.example/gcd/internal/options"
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
