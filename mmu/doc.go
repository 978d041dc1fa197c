// Package mmu gets a heap's memory from the kernel.
//
// A heap is two sparse memory files: one of 2 MiB pages that holds the objects, and one of tables.
// This package creates them, sizes them to the machine's limits, maps them for the collector, and
// asks the host's agent to open and protect the colour views. Committing and releasing single pages
// is in native/commit.c, because mutators do that too.
//
// The collector's own mapping of the heap is the GC view, which is never protected. It knows objects only
// by their offsets, so it can reach them through any view that is open.
//
// It is not API.
package mmu
