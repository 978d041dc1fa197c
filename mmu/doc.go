// Package mmu gets a heap's memory from the kernel.
//
// A heap is two sparse memory files: one of 2 MiB pages that holds the objects, and one of tables.
// This package creates them, sizes them to the machine's limits, maps them for the collector, and
// asks the host's agent to open and protect the colour views. Committing and releasing single pages
// is in native/commit.c, because mutators do that too.
//
// The collector's mapping of the heap is the GC view. It is never protected, and the collector
// reaches it only through offsets.
//
// It is not API.
package mmu
