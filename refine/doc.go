// Package refine remembers which old slots may refer to young objects.
//
// REMEMBERED: every slot of a live old object that holds a young colour is on a dirty or overflow
// card, is in its card's summary, or is recorded where the store barrier left it.
//
// The Set holds a state for each 512-byte card. A Design connects it to one store barrier:
//
//	dual       mutators mark one of two tables with no fence; a checkpoint swaps them (the default)
//	one-level  mutators mark the Set's own table, and refinement claims each card by CAS
//	two-level  the same, with a coarse table that mutators mark second
//	self-log   mutators append to a chain of self-pointing buffers, which is recycled behind them
//	trap-log   mutators append to a buffer that ends in a guard page
//	fenced     mutators fence, mark a card, and queue it if it was clean
//
// Refinement is a sweep of the dirty cards between young cycles. It drops the false ones and
// summarises the rest, so that a young cycle reads only the slots that matter.
//
// One goroutine calls a Set, except that workers may claim, record and dirty different pages at once. Between
// Claim and Record anyone may read the cards, a mutator too, and nobody changes what is live on their page.
//
// It is not API.
package refine
