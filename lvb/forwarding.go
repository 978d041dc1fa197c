package lvb

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// An arena is measured in units of one native.Chunk.
const (
	unitBytes   = uint64(unsafe.Sizeof(native.Chunk{}))
	headerUnits = uint64(unsafe.Sizeof(native.Forwarding{})) / unitBytes
	firstUnit   = native.OnlyPromoted + 1
)

// Forwarding says where the objects of one page went. It lives outside the page, which can be reused
// long before the last stale reference to it is healed.
type Forwarding struct{ *native.Forwarding }

// Index returns the page that the objects came from.
func (f Forwarding) Index() mmu.PageIndex { return mmu.PageIndex(f.Page) }

// Touched reports whether a mutator may have copied from the page.
func (f Forwarding) Touched() bool { return atomic.LoadUint32(&f.Forwarding.Touched) != 0 }

func (f Forwarding) chunk(rank uint64) *native.Chunk {
	return (*native.Chunk)(unsafe.Add(unsafe.Pointer(f.Forwarding), (headerUnits+rank)*unitBytes))
}

// Chunk is the objects that start on one card, once it is decided where they go.
type Chunk struct {
	From      mmu.Card
	words, to uint64
}

// Stays returns why the chunk has not moved: native.ChunkPinned, ChunkInUse or ChunkNoRoom. Or it is 0.
func (c Chunk) Stays() uint64 { return c.to & native.ChunkStays }

// Place returns where the object that started at some word of the card has moved to.
func (c Chunk) Place(bit uint) mmu.Offset {
	return mmu.Offset(c.to - native.ChunkMoved + countBelow(c.words, bit)*8)
}

// First returns the word of the card at which the copying began.
func (c Chunk) First() uint { return uint(bits.TrailingZeros64(c.words)) }

// Cards returns how many cards a chunk that stays lies on.
func (c Chunk) Cards() int {
	beyond := c.to>>native.ChunkBytesShift - uint64(bits.OnesCount64(c.words))*8
	return 1 + int((beyond+native.CardBytes-1)/native.CardBytes)
}

// Chunks yields those of an evacuated page.
func (f Forwarding) Chunks(yield func(Chunk) bool) {
	rank := uint64(0)
	for card := range (*alloc.CardSet)(&f.Present).Of(f.Index()) {
		chunk := f.chunk(rank)
		if rank++; !yield(Chunk{card, chunk.Words, atomic.LoadUint64(&chunk.To)}) {
			return
		}
	}
}

// Table is a generation's forwardings. They are built between the end of a mark and the relocate
// flip, when no stale reference exists and so nobody reads them, and last until the next mark ends.
type Table struct {
	heap      *alloc.Heap
	gen       alloc.Generation
	arena     []native.Chunk
	used      uint64
	committed uint64
	pages     []mmu.PageIndex
}

// NewTable returns an empty table.
func NewTable(heap *alloc.Heap, gen alloc.Generation) *Table {
	g := &heap.Geometry
	return &Table{heap: heap, gen: gen, used: firstUnit,
		arena: mmu.Table[native.Chunk](heap.Memory, g.Arenas[gen], g.ArenaBytes/unitBytes)}
}

// Reset forgets every forwarding. It relies on NO-STALE-AFTER-MARK.
func (t *Table) Reset() {
	for _, page := range t.pages {
		t.heap.Pages[page].Forwarding[t.gen] = 0
		if t.gen == alloc.Young {
			t.heap.ForgetPromotions(page)
		}
	}
	t.pages, t.used = t.pages[:0], firstUnit
}

// Empty reports whether nothing is to move or be promoted.
func (t *Table) Empty() bool { return len(t.pages) == 0 }

// Bytes returns the memory that the forwardings take.
func (t *Table) Bytes() uint64 { return t.used * unitBytes }

// Shrink gives the kernel back what the table no longer needs, beyond some slack.
func (t *Table) Shrink() {
	if keep := t.used + t.used/4 + 4*native.PageCards; keep < t.committed {
		mmu.Release(t.heap.Memory, t.arena[keep:t.committed])
		t.committed = keep
	}
}

func (t *Table) at(unit uint64) Forwarding {
	return Forwarding{(*native.Forwarding)(unsafe.Pointer(&t.arena[unit]))}
}

// AddPromoted notes a page on which nothing moves, but some cards are promoted.
func (t *Table) AddPromoted(page mmu.PageIndex) {
	t.heap.Pages[page].Forwarding[t.gen] = native.OnlyPromoted
	t.pages = append(t.pages, page)
}

// Add makes room for a page that is to be evacuated. It fails if the arena is full or the kernel refuses
// the memory, and then the page simply stays.
func (t *Table) Add(page mmu.PageIndex, chunks uint64) (Forwarding, bool) {
	need := t.used + headerUnits + chunks
	if need > uint64(len(t.arena)) {
		return Forwarding{}, false
	}
	if need > t.committed {
		more := min(need+native.PageCards, uint64(len(t.arena)))
		if mmu.Commit(t.heap.Memory, t.arena[t.committed:more]) != nil {
			return Forwarding{}, false
		}
		t.committed = more
	}
	f := t.at(t.used)
	*f.Forwarding = native.Forwarding{Page: uint32(page)}
	t.heap.Pages[page].Forwarding[t.gen] = uint32(t.used)
	t.pages, t.used = append(t.pages, page), need
	return f, true
}

// Fill enters a surveyed page's chunks, leaving out large objects of more than some bytes. Workers may
// fill different pages at once.
func (t *Table) Fill(f Forwarding, s *alloc.Survey, mostLarge uint64) {
	anyAligned := atomic.LoadUint32(&t.heap.Control.AnyAligned) != 0
	rank := uint64(0)
	for group, marked := range s.Marked {
		f.Rank[group] = uint16(rank)
		for ; marked != 0; marked &= marked - 1 {
			card := s.Page.Start().Card() + mmu.Card(group*64+bits.TrailingZeros64(marked))
			chunk := native.Chunk{Words: t.heap.Marks[card]}
			if s.Large.Has(card) {
				if chunk = t.largeChunk(card); chunk.To>>native.ChunkBytesShift > mostLarge {
					continue
				}
			} else if chunk.To = t.heap.ChunkBytes(card) << native.ChunkBytesShift; anyAligned {
				t.align(card, &chunk)
			}
			f.Present[group] |= marked & -marked
			*f.chunk(rank) = chunk
			rank++
		}
	}
}

// largeChunk takes along the word before the header, which must stay on the header's card.
func (t *Table) largeChunk(card mmu.Card) native.Chunk {
	words := t.heap.Marks[card]
	object := t.heap.Object(card.Word(bits.TrailingZeros64(words)))
	aligned := uint64(max(t.heap.AlignedBits(object), native.CardShift))
	return native.Chunk{Words: words | words>>1,
		To: (object.Bytes+native.LargePrefix)<<native.ChunkBytesShift | aligned<<native.ChunkAlignmentShift | native.ChunkLarge}
}

// align keeps the alignment of a chunk's objects. The copy starts where the low bits of the address are
// the same, and each gap is closed only by a multiple of the alignment: the rest is copied as if live.
func (t *Table) align(card mmu.Card, chunk *native.Chunk) {
	aligned := 0
	for object := range t.heap.ObjectsIn(card, chunk.Words) {
		aligned = max(aligned, t.heap.AlignedBits(object))
	}
	chunk.To |= uint64(aligned) << native.ChunkAlignmentShift
	for rest := chunk.Words; ; {
		after := rest + rest&-rest // the lowest run is cleared, and the bit after it set
		if rest &= after; rest == 0 {
			return
		}
		start := bits.TrailingZeros64(after)
		padding := (bits.TrailingZeros64(rest) - start) % (1 << aligned / 8)
		chunk.Words |= (1<<padding - 1) << start
		chunk.To += uint64(padding) * 8 << native.ChunkBytesShift
	}
}

// Lookup returns where the object that a stale reference names is now. It fails if that has yet to
// be decided, which takes native.Space.Forward.
func (t *Table) Lookup(object mmu.Offset) (to mmu.Offset, gen alloc.Generation, decided bool) {
	unit := t.heap.Pages[object.Page()].Forwarding[t.gen]
	if gen = t.gen; unit != 0 && t.heap.Promoted(object.Card()) {
		gen = alloc.Old
	}
	if unit < firstUnit {
		return object, gen, true
	}
	f, card := t.at(uint64(unit)), uint64(object.Card())%native.PageCards
	if f.Present[card/64]>>(card%64)&1 == 0 {
		return object, gen, true
	}
	entry := f.chunk(uint64(f.Rank[card/64]) + countBelow(f.Present[card/64], uint(card%64)))
	chunk := Chunk{words: entry.Words, to: atomic.LoadUint64(&entry.To)}
	if chunk.to&native.ChunkMoved == 0 {
		return object, gen, chunk.Stays() != 0
	}
	return chunk.Place(object.Bit()), gen, true
}

func countBelow(word uint64, bit uint) uint64 { return uint64(bits.OnesCount64(word & (1<<bit - 1))) }
