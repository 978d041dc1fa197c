// Package test tests gcd as a C programmer meets it: installed, found through pkg-config, and
// linked into real programs. The C suite is in testdata.
package test
