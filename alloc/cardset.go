package alloc

import (
	"iter"
	"math/bits"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// CardSet is some of a page's cards.
type CardSet [native.PageGroups]uint64

// Bytes returns the room on the cards.
func (s *CardSet) Bytes() uint64 { return s.Count() * native.CardBytes }

// Count returns how many cards there are.
func (s *CardSet) Count() uint64 {
	cards := 0
	for _, word := range s {
		cards += bits.OnesCount64(word)
	}
	return uint64(cards)
}

// Empty reports whether there are no cards.
func (s *CardSet) Empty() bool { return *s == CardSet{} }

// Has reports whether a card, which must be of the set's page, is in it.
func (s *CardSet) Has(card mmu.Card) bool { return s[card/64%native.PageGroups]>>(card%64)&1 != 0 }

// With returns the cards that are in either set.
func (s CardSet) With(other *CardSet) CardSet {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

// Without returns the cards that are not in the other set.
func (s CardSet) Without(other *CardSet) CardSet {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

// Within returns the cards that are in both sets.
func (s CardSet) Within(other *CardSet) CardSet {
	for i := range s {
		s[i] &= other[i]
	}
	return s
}

// Add adds the cards from first up to but not including end, counting from the page's start.
func (s *CardSet) Add(first, end int) {
	for ; first < end; first = first | 63 + 1 {
		s[first/64] |= lowBits(uint64(end-first)) << (first % 64)
	}
}

// Of yields the cards, as those of a page.
func (s *CardSet) Of(page mmu.PageIndex) iter.Seq[mmu.Card] {
	return func(yield func(mmu.Card) bool) {
		for group, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(page.Start().Card() + mmu.Card(group*64+bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Runs yields where each run of cards starts and ends, counting from the page's start.
func (s *CardSet) Runs(yield func(first, end int) bool) {
	for first := s.next(0, 0); first < native.PageCards; {
		end := s.next(first, ^uint64(0))
		if !yield(first, end) {
			return
		}
		first = s.next(end, 0)
	}
}

// next returns the first card from some on that is in the set, or with all ones that is not.
func (s *CardSet) next(card int, invert uint64) int {
	for ; card < native.PageCards; card = card | 63 + 1 {
		if word := (s[card/64] ^ invert) >> (card % 64); word != 0 {
			return card + bits.TrailingZeros64(word)
		}
	}
	return native.PageCards
}

// occupiedGroups takes an entry for each of a page's groups, and has a bit for each that is not zero.
func occupiedGroups[T uint8 | uint64](entries []T) (groups uint64) {
	for group, entry := range entries {
		if entry != 0 {
			groups |= 1 << group
		}
	}
	return groups
}

// clearOn zeroes some cards' entries in a page's part of a table.
func clearOn[T uint8 | uint64](table []T, cards *CardSet) {
	for group, word := range cards {
		entries := (*[64]T)(table[group*64:])
		if word == ^uint64(0) {
			clear(entries[:])
			continue
		}
		for ; word != 0; word &= word - 1 {
			entries[bits.TrailingZeros64(word)%64] = 0
		}
	}
}
