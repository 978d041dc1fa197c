// Package policy decides what the collector does: how big the heap may be, when a cycle starts and of
// what kind, how fast mutators may go meanwhile, what is promoted, which pages are evacuated, which roots
// are worth tracking, and when page tables are kept.
//
// It is arithmetic on what the collector reports. It reads no clock and touches no heap, so its tests
// run it against simulated programs. No choice here can lose an object.
//
// It is not API.
package policy
