// Package phases is the collector: checkpoints, marking, sweeping and relocation. Package policy says
// when, and how much.
//
// Both generations run the same cycle. A flip gives the generation a new good colour, so every
// reference to it traps once. The marker and the mutators' load barriers then trace and heal
// together, remapping on the way what the last cycle moved. The sweep frees the cards that nothing
// marked lies on. If that leaves too much waste, or anything is to be promoted, a second flip makes
// the marked colour stale, and the sparsest pages are evacuated one by one. No step stops a mutator:
// a flip is a checkpoint, which each thread passes at its own next safepoint. A lazy mark heals less, and
// has no second flip of colour; see package lvb.
//
// A minor cycle takes the remembered set for roots, and ignores references to old objects. A major
// one also flips the old generation and hands it every old reference that it meets: that is the old
// mark's root scan. The rest of the old cycle runs in slices, with minor cycles in between. A whole
// cycle traces both generations in one mark, and reads no cards.
//
// The invariants, which the verifier, the models and the comments cite:
//
//   - ALL-FLIPPED: when a checkpoint returns, no thread uses an earlier phase, and every thread has
//     handed over the mark work that it had when the checkpoint began.
//   - NONE-LOST: when a mark ends, every reachable object that it covers is marked, or lies on cards
//     that have been taken since the mark began.
//   - NO-STALE-AFTER-MARK is in package lvb, REMEMBERED in refine, WELL-FORMED in alloc, ONE-OWNER in
//     native/cards.c, and ONE-COPY in native/forward.c. WEAK-AGREES is in weak.go, IN-TURN in
//     stall.go, SHARES-BACK in shares.go, and QUIET-IS-OLD in patches.go.
//
// Who may touch what: one goroutine, the driver, owns the Collector and is in one state at a time.
// Inside a state it shares a job with workers and waits for them; they only read the Collector. So
// the two generations never race each other, only the mutators. The only locks are the gang's and
// each mark queue's. Neither is held while taking another, and no mutator ever needs one.
//
// Read young.go first: collect is a whole cycle, with one line for each phase.
//
// It is not API.
package phases
