package alloc

import (
	"encoding/binary"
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
	Marked    CardSet // that one starts on
	Large     CardSet // that a large one lies on
	Data      CardSet // only the tail of one with no slots

	Live      [2]uint64 // bytes, by age
	LargeLive uint64
	Newer     uint64 // bytes marked on the generation's other cards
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
	groups := occupiedGroups(touched)
	clear(touched)
	for h.FetchMarks(uint32(page), groups); groups != 0; groups &= groups - 1 {
		group := bits.TrailingZeros64(groups)
		s.readGroup(group, own[group], (*[64]uint64)(marks[group*64:]), (*[64]uint8)(tails[group*64:]))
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

// groupMarks is the marks and tails of 64 cards, and which of the cards have what.
type groupMarks struct {
	marks *[64]uint64
	tails *[64]uint8

	marked, tailed uint64
	data, large    uint64 // of those with a tail
	words          uint64 // that are live, in all
}

// read does eight tails at a time, with no branch on any one card.
func (g *groupMarks) read() {
	const ones, evenBytes, gather = 0x0101010101010101, 0x00ff00ff00ff00ff, 0x0102040810204080
	const kindShift, counted = 6, native.TailData - 1 // a tail's count of words, less one, fits under its kind
	var low, high, sums uint64
	for i := len(g.tails) - 8; i >= 0; i -= 8 {
		// Each byte now has one less than its words, below two bits for none, slots, data or large.
		tails := binary.LittleEndian.Uint64(g.tails[i:]) + counted*ones
		low, high = low<<8|tails>>kindShift&ones*gather>>56, high<<8|tails>>(kindShift+1)&ones*gather>>56
		counts := tails&(counted*ones) + ones
		sums += counts&evenBytes + counts>>8&evenBytes
	}
	g.tailed, g.data, g.large = low|high, high&^low, high&low
	g.words = sums*0x0001000100010001>>48 - 64*uint64(bits.OnesCount64(^g.tailed))
	if covered := g.words == 64*64; !covered {
		g.readMarks()
	}
}

func (g *groupMarks) readMarks() {
	var marked, words uint64
	for i := len(g.marks) - 1; i >= 0; i-- {
		mark := g.marks[i]
		marked, words = marked<<1|(mark|-mark)>>63, words+uint64(bits.OnesCount64(mark))
	}
	g.marked, g.words = marked, g.words+words
}

// bytesOn returns what is live on some of the cards.
func (g *groupMarks) bytesOn(cards uint64) (bytes uint64) {
	if cards &= g.marked | g.tailed; cards == g.marked|g.tailed {
		return g.words * 8
	}
	for ; cards != 0; cards &= cards - 1 {
		i := uint(bits.TrailingZeros64(cards)) % 64
		bytes += (uint64(bits.OnesCount64(g.marks[i])) + tailWords(g.tails[i])*(g.tailed>>i&1)) * 8
	}
	return bytes
}

func (s *Survey) readGroup(number int, own uint64, marks *[64]uint64, tails *[64]uint8) {
	g := groupMarks{marks: marks, tails: tails}
	g.read()
	condemned, eden := s.Condemned[number], s.Eden[number]
	s.Occupied[number], s.Marked[number] = (g.marked|g.tailed)&condemned, g.marked&condemned
	s.Large[number], s.Data[number] = g.large&^g.marked&condemned, g.data&^g.marked&condemned
	s.Live[Fresh] += g.bytesOn(eden)
	s.Live[Aged] += g.bytesOn(condemned &^ eden)
	s.LargeLive += g.bytesOn(s.Large[number])
	s.Newer += g.bytesOn(own &^ condemned)
	for rest := own &^ condemned & (g.marked | g.tailed); rest != 0; rest &= rest - 1 {
		i := uint(bits.TrailingZeros64(rest)) % 64
		marks[i], tails[i] = 0, 0
	}
}

// Refetch comes before the marks of a surveyed page are read again.
func (h *Heap) Refetch(s *Survey) { h.FetchMarks(uint32(s.Page), occupiedGroups(s.Marked[:])) }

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
		h.ReadyOld(s.Page)
		atomic.OrUint64(&h.holding[Old][s.Page/64], 1<<(s.Page%64))
		for first, end := range old.Runs {
			copy(mmu.OfPage(h.live, s.Page)[first:end], marks[first:end])
		}
	}
	clearOn(marks, &s.Marked)
	clearOn(tails, &s.Occupied)
	h.Vacate(s.Page, holes)
}

// Vacate frees some of a page's cards, whichever generation's they are.
func (h *Heap) Vacate(page mmu.PageIndex, cards *CardSet) {
	if old := h.cards(page, native.SetOld).Within(cards); !old.Empty() && h.Pages[page].OldReady != 0 {
		clearOn(mmu.OfPage(h.live, page), &old)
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
