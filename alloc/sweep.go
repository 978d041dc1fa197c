package alloc

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The ages that a Survey tells apart. Old cards count as Aged.
const (
	Fresh = iota // in eden
	Aged
)

// Survey is what a mark found on one generation's cards of one page.
type Survey struct {
	Page      mmu.PageIndex
	Condemned CardSet // the cards that the mark collects
	Eden      CardSet // those of them that are Fresh
	Occupied  CardSet // those that a marked object lies on
	Large     CardSet // a large one
	Data      CardSet // only the tail of one with no slots

	Live      [2]uint64 // bytes, by age
	LargeLive uint64
	Newer     uint64 // bytes marked on the generation's other cards
	Chunks    uint64 // cards on which a marked object starts
}

// CondemnOld follows the flip that begins an old mark. Cards that become old later are live throughout.
func (h *Heap) CondemnOld() {
	h.condemned = slices.Grow(h.condemned[:0], int(h.top()))
	h.condemned = h.condemned[:cap(h.condemned)]
	clear(h.condemned)
	for page := range h.PagesOf(Old) {
		if int(page) < len(h.condemned) {
			h.condemned[page] = h.cards(page, native.SetOld)
		}
	}
}

// condemnedEden is the set that threads allocated in before a cycle's mark began.
func condemnedEden(cycle uint64) int { return native.SetEden + int((cycle+1)%2) }

// Condemned reports whether the generation's present mark, in some cycle, collects a card.
func (h *Heap) Condemned(gen Generation, cycle uint64, card mmu.Card) bool {
	if page := card.Word(0).Page(); gen == Old {
		return int(page) < len(h.condemned) && h.condemned[page].Has(card)
	}
	return h.has(condemnedEden(cycle), card) || h.has(native.SetSurvivors, card)
}

func tailWords(tail uint8) uint64 { return uint64(tail-1)%64 + 1 }

// Survey reads the marks of a page, and clears those that are not on condemned cards.
func (h *Heap) Survey(s *Survey, page mmu.PageIndex, gen Generation, cycle uint64) {
	*s = Survey{Page: page}
	if gen == Young {
		s.Eden = h.cards(page, condemnedEden(cycle))
		s.Condemned = h.cards(page, native.SetSurvivors).With(&s.Eden)
	} else if int(page) < len(h.condemned) {
		s.Condemned = h.condemned[page]
	}
	own := h.cards(page, setsOf[gen]...)
	marks, tails := mmu.OfPage(h.Marks, page), mmu.OfPage(h.tails, page)
	touched := h.touched[gen][int(page)*native.PageGroups:][:native.PageGroups]
	for group := range touched {
		if touched[group] != 0 {
			touched[group] = 0
			s.readGroup(group, own[group], (*[64]uint64)(marks[group*64:]), (*[64]uint8)(tails[group*64:]))
		}
	}
	// A large object's first card has marks, and no tail.
	carry := uint64(0)
	if marks[native.PageCards-1]>>63 != 0 && page+1 < h.top() && h.tails[(page+1).Start().Card()] > native.TailLarge {
		carry = 1
	}
	for group := native.PageGroups - 1; group >= 0; group-- {
		large := s.Large[group]
		s.Large[group], carry = (large|large>>1|carry<<63)&s.Occupied[group], large&1
	}
}

func (s *Survey) readGroup(group int, own uint64, marks *[64]uint64, tails *[64]uint8) {
	var occupied, large, data, chunks uint64
	var words [2]uint64
	aged := ^s.Eden[group]
	for rest := s.Condemned[group]; rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % 64
		mark, tail := marks[i], tails[i]
		count := uint64(bits.OnesCount64(mark))
		if tail != 0 {
			count += tailWords(tail)
		}
		switch {
		case mark != 0:
			chunks++
		case tail > native.TailLarge:
			large |= 1 << i
			s.LargeLive += count * 8
		case tail > native.TailData:
			data |= 1 << i
		}
		if count != 0 {
			occupied |= 1 << i
		}
		words[aged>>i&1] += count
	}
	s.Occupied[group], s.Large[group], s.Data[group] = occupied, large, data
	s.Live[Fresh] += words[Fresh] * 8
	s.Live[Aged] += words[Aged] * 8
	s.Chunks += chunks
	for rest := own &^ s.Condemned[group]; rest != 0; rest &= rest - 1 {
		if i := uint(bits.TrailingZeros64(rest)) % 64; marks[i] != 0 || tails[i] != 0 {
			s.Newer += uint64(bits.OnesCount64(marks[i])) * 8
			if tails[i] != 0 {
				s.Newer += tailWords(tails[i]) * 8
			}
			marks[i], tails[i] = 0, 0
		}
	}
}

// ChunkBytes returns the bytes of the marked objects that start on a card, if none is large.
func (h *Heap) ChunkBytes(card mmu.Card) uint64 {
	words := uint64(bits.OnesCount64(h.Marks[card]))
	for next := card + 1; next%native.PageCards != 0 && h.tails[next] != 0; next++ {
		words += tailWords(h.tails[next])
		if tailWords(h.tails[next]) < 64 {
			break
		}
	}
	return words * 8
}

// Holes returns the dead cards that are worth freeing while the live ones stay where they are: those
// in runs of at least so many, counting any that are free already. It also counts those runs, and the
// bytes of the page that are dead or free.
func (h *Heap) Holes(s *Survey, leastCards int) (holes CardSet, runs int, spare uint64) {
	dead := s.Condemned.Without(&s.Occupied)
	unused := h.cards(s.Page, native.SetFree).With(&dead)
	for first, end := range unused.Runs {
		if end-first >= leastCards || first == 0 || end == native.PageCards {
			holes.Add(first, end)
			runs++
		}
	}
	return holes.Within(&dead), runs, unused.Bytes()
}

// Keep ends a page's mark. Its marked objects become a cycle older, or old if they are on the cards to
// promote, and the holes are freed.
func (h *Heap) Keep(s *Survey, gen Generation, cycle uint64, promote, holes *CardSet) {
	kept := s.Condemned.Without(holes)
	old := kept
	if gen == Young {
		old = kept.Within(promote)
		survivors, promoted := kept.Without(promote), s.Occupied.Within(promote)
		remove(h.shared(condemnedEden(cycle), s.Page), &kept)
		remove(h.shared(native.SetSurvivors, s.Page), &old)
		h.add(native.SetSurvivors, s.Page, &survivors)
		h.add(native.SetOld, s.Page, &old)
		h.add(native.SetPromoted, s.Page, &promoted)
	}
	marks, tails := mmu.OfPage(h.Marks, s.Page), mmu.OfPage(h.tails, s.Page)
	if !old.Empty() {
		h.makeOld(s.Page)
		atomic.OrUint64(&h.holding[Old][s.Page/64], 1<<(s.Page%64))
		for first, end := range old.Runs {
			copy(mmu.OfPage(h.live, s.Page)[first:end], marks[first:end])
		}
	}
	for first, end := range s.Occupied.Runs {
		clear(marks[first:end])
		clear(tails[first:end])
	}
	h.Vacate(s.Page, holes)
}

// Vacate frees some of a page's cards, whichever generation's they are.
func (h *Heap) Vacate(page mmu.PageIndex, cards *CardSet) {
	if old := h.cards(page, native.SetOld).Within(cards); !old.Empty() && h.Pages[page].OldReady != 0 {
		for first, end := range old.Runs {
			clear(mmu.OfPage(h.live, page)[first:end])
		}
	}
	if int(page) < len(h.condemned) {
		remove(&h.condemned[page], cards)
	}
	for gen, sets := range setsOf {
		for _, set := range sets {
			remove(h.shared(set, page), cards)
		}
		h.recheck(Generation(gen), page)
	}
	atomic.AddUint64(&h.Control.Counters.UsedBytes, -cards.Bytes())
	h.Supply(page, cards)
}

// recheck takes a page off a generation's list if it has none of its cards. It pairs with gcd_assign.
func (h *Heap) recheck(gen Generation, page mmu.PageIndex) {
	word, bit := &h.holding[gen][page/64], uint64(1)<<(page%64)
	if atomic.LoadUint64(word)&bit == 0 || h.cards(page, setsOf[gen]...) != (CardSet{}) {
		return
	}
	atomic.AndUint64(word, ^bit)
	if h.cards(page, setsOf[gen]...) != (CardSet{}) {
		atomic.OrUint64(word, bit)
	}
}

// Withdraw takes a page's cards out of a pool, so that nothing is put there until they are supplied
// again.
func (h *Heap) Withdraw(page mmu.PageIndex, pool int) (cards CardSet) {
	h.TakeOfPage(pool, uint32(page), (*[native.PageGroups]uint64)(&cards))
	return cards
}
