package refine

import (
	"math/bits"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The states of a card.
const (
	clean      = 0
	dirty      = native.CardDirty // written since it was last read
	refining   = 2
	summarised = 3 // its young references are all in its summary
	overflow   = 4 // it has young references, and only a young cycle need read it again
)

// Set is the remembered set.
type Set struct {
	heap      *alloc.Heap
	states    table
	summaries []summary
	// twoLevel is whether the coarse table can be trusted: a card that is not clean lies under a
	// marked coarse card.
	twoLevel bool
	// shared is whether others may dirty a card during a sweep (models/refining_cas.pml).
	shared bool
}

func (s *Set) change(state *uint8, from, to uint8) {
	if s.shared {
		cpu.CompareAndSwapByte(state, from, to)
	} else {
		*state = to
	}
}

// Dirty has the cards that hold [from, to) read again.
func (s *Set) Dirty(from, to mmu.Offset) {
	for card := from.Card(); card <= (to - 1).Card(); card++ {
		s.states.mark(card, dirty)
	}
}

// DirtyCards has some of a page's cards read again.
func (s *Set) DirtyCards(page mmu.PageIndex, cards *alloc.CardSet) {
	for card := range cards.Of(page) {
		s.states.mark(card, dirty)
	}
}

// Holds reports whether any card of a page is not clean.
func (s *Set) Holds(page mmu.PageIndex) bool {
	if s.twoLevel {
		return anySet(s.states.coarseOf(page))
	}
	return anySet(mmu.OfPage(s.states.fine, page))
}

// Distrust drops a page's summaries, because objects have left it.
func (s *Set) Distrust(page mmu.PageIndex) {
	if !s.Holds(page) {
		return
	}
	cards := mmu.OfPage(s.states.fine, page)
	for i := range nonZero(cards) {
		cards[i] = dirty
	}
}

// Choice says which cards are to be read.
type Choice bool

// The kinds of Choice.
const (
	Written    Choice = false // since they were last read
	Remembered Choice = true  // any that may refer to a young object
)

// Claim starts a list with some of a page's cards. Anyone may read them, and Record must follow.
func (s *Set) Claim(page mmu.PageIndex, choice Choice, list *native.CardList) {
	s.heap.ReadyOld(page) // it may have only the rest of a large object
	list.Unread, list.Last, list.Count, list.Done = 0, native.Extent{}, 0, 0
	first := page.Start().Card()
	if !s.twoLevel {
		s.claim(first, native.PageCards, choice, list)
		return
	}
	coarse := s.states.coarseOf(page)
	for group := range nonZero(coarse) {
		// The coarse card is cleaned before the fine ones are read (models/two_level.pml).
		s.change(&coarse[group], dirty, clean)
		s.claim(first+mmu.Card(group*groupCards), groupCards, choice, list)
	}
}

func (s *Set) claim(first mmu.Card, count int, choice Choice, list *native.CardList) {
	states := s.states.fine[first:][:count]
	for i := range nonZero(states) {
		card, state := first+mmu.Card(i), states[i]
		if state != dirty && choice == Written {
			s.states.coarse[card/groupCards] = dirty
			continue
		}
		s.change(&states[i], state, refining)
		list.Cards[list.Count] = native.Card{Number: uint64(card)}
		if state == summarised {
			list.Cards[list.Count].Slots = s.summaries[card].slots()
		}
		list.Count++
	}
}

// Record empties a list that has been read, and keeps the slots that still refer to young objects.
func (s *Set) Record(list *native.CardList) {
	for _, read := range list.Cards[:list.Count] {
		card := mmu.Card(read.Number)
		schedule.Yield("summarising a card")
		if s.change(&s.states.fine[card], refining, s.summarise(card, read.Slots)); read.Slots != 0 {
			s.states.coarse[card/groupCards] = dirty
		}
	}
	list.Count, list.Done = 0, 0
}

func (s *Set) summarise(card mmu.Card, young uint64) (state uint8) {
	switch count := bits.OnesCount64(young); {
	case count == 0:
		return clean
	case count > summarySlots:
		return overflow
	default:
		s.summaries[card] = summaryOf(young)
		return summarised
	}
}

// A summary lists up to five of a card's slots in six bits each, below a set bit.
type summary uint32

const summarySlots = 5

func summaryOf(slots uint64) summary {
	s := summary(1)
	for ; slots != 0; slots &= slots - 1 {
		s = s<<6 | summary(bits.TrailingZeros64(slots))
	}
	return s
}

func (s summary) slots() (slots uint64) {
	for ; s > 1; s >>= 6 {
		slots |= 1 << (s & 63)
	}
	return slots
}
