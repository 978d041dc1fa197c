// Package native is the mutator's side of gcd, in C, and the one definition of shared memory.
//
// cgo compiles one folder, so the layers are in this map and not in folders.
//
//	Interface
//	  gcd.h, gcd_inline.h     what hosts include: the calls, and their fast paths
//	  shared.h                the memory that both sides share; shared_gen.go is its Go form
//
//	What both sides do to that memory (space.h, and space.go for Go)
//	  event.c, blocks.c       futexes and lock-free lists
//	  commit.c, grow.c        memory from the kernel, and pages for the heap
//	  cards.c                 taking and freeing room
//	  forward.c               copying
//	  trace.c, streak.c       the marker's inner loops, with trace_walk.h: scattered objects, and neighbours
//	  sift.c                  the same for root stacks
//	  visit.c                 the marker's load barrier, with trace.h
//	  marks.c                 fetching marks for the sweep
//	  remembered.c            reading the cards that may refer to young objects
//
//	What a mutator does (host.h)
//	  thread.c                attaching and checkpoints
//	  allocate.c              new buffers, with pace.c and stall.c for the waits
//	  zero.c                  clearing that room
//	  assist.c                marking and copying in place of a wait
//	  heal.c, greys.c         the load barrier's slow path, and telling the marker
//	  log.c, faults.c         the barriers for study, and the trap barrier
//	  roots.c, rosters.c      root stacks; globals and pins
//	  layout.c, shapes.c      layouts, and reusing their numbers and maps
//	  slots.c                 copying, swapping and hashing
//	  external.c, debt.c      memory outside the heap; slowing a thread at its next safepoint
//	  weak.c, walk.c          weak references and finalizers; gcd_walk
//	  snapshot.c              gcd_snapshot
//
//	Living in the host's process
//	  heap.c, guest.c         opening and closing; forks, exits and signals
//	  views.c, tables.c       the colour views, and their page tables
//	  agent.c, keeper.c       the threads that change the views and hold the descriptors
//	  affinity.c              keeping the collector off the mutators' CPUs
//	  error.c, journal.c      errors and the log
//	  stats.c, describe.c     figures for hosts and for JIT compilers
//	  tools.c                 ThreadSanitizer and valgrind
//	  exports.c               the inline functions as symbols
//
// No C code here calls into Go, and no mutator takes a lock that Go does, so Go's own pauses never
// become a mutator's. The C files build without Go.
//
// The package is importable only because cgo compiles one folder at a time. It is not API.
package native
