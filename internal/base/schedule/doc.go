// Package schedule lets a test choose how threads interleave.
//
// With the build tag gcd_scheduled, one thread runs at a time, and a seeded scheduler may switch at
// each yield point: every atomic operation in native/, the fast paths of gcd.h, and the collector's
// calls of Yield. The clock counts steps, so the same seed repeats the same run. The heap must be
// embedded.
//
// Without the tag, the clock is the real one and the rest compiles to nothing.
package schedule
