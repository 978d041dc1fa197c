package lvb

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// An arena is measured in units of one native.Chunk.
const (
	unitBytes   = uint64(unsafe.Sizeof(native.Chunk{}))
	headerUnits = uint64(unsafe.Sizeof(native.Forwarding{})) / unitBytes
)

// Forwarding says where the objects of one page went. It lives outside the page, which can be reused
// long before the last stale reference to it is healed.
type Forwarding struct{ *native.Forwarding }

// Index returns the page that the objects came from.
func (f Forwarding) Index() mmu.PageIndex { return mmu.PageIndex(f.Page) }

// Touched reports whether anyone has needed the page since the flip.
func (f Forwarding) Touched() bool { return atomic.LoadUint32(&f.State) != native.Candidate }

// Begin reports whether the page is to move, which it is unless a mutator has kept it or pinned an
// object on it. It may be called only once ALL-FLIPPED holds.
func (f Forwarding) Begin(pinned bool) bool {
	verdict := uint32(native.Moving)
	if pinned && f.InPlace == 0 {
		verdict = native.Kept
	}
	schedule.Yield("deciding a page")
	atomic.CompareAndSwapUint32(&f.State, native.Candidate, verdict)
	return atomic.LoadUint32(&f.State) == native.Moving
}

func (f Forwarding) chunk(rank uint64) *native.Chunk {
	return (*native.Chunk)(unsafe.Add(unsafe.Pointer(f.Forwarding), (headerUnits+rank)*unitBytes))
}

// Move is the objects that start on one card, after they were copied.
type Move struct {
	From  mmu.Card
	To    mmu.Offset
	Words int // how many of their words lay on the card
}

// Moves yields the chunks of an evacuated page that did not stay.
func (f Forwarding) Moves(yield func(Move) bool) {
	rank := uint64(0)
	for group, present := range f.Present {
		for ; present != 0; present &= present - 1 {
			chunk := f.chunk(rank)
			rank++
			from := f.Index().Start().Card() + mmu.Card(group*64+bits.TrailingZeros64(present))
			to := atomic.LoadUint64(&chunk.To)
			if to != native.ChunkStays &&
				!yield(Move{from, mmu.Offset(to - native.ChunkMoved), bits.OnesCount64(chunk.Words)}) {
				return
			}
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
	return &Table{heap: heap, gen: gen, used: 1,
		arena: mmu.Table[native.Chunk](heap.Memory, g.Arenas[gen], g.ArenaBytes/unitBytes)}
}

// Reset forgets every forwarding. It relies on NO-STALE-AFTER-MARK.
func (t *Table) Reset() {
	for _, page := range t.pages {
		t.heap.Pages[page].Forwarding[t.gen] = 0
	}
	t.pages, t.used = t.pages[:0], 1
}

// Bytes returns the memory that the forwardings take.
func (t *Table) Bytes() uint64 { return t.used * unitBytes }

// Shrink gives the kernel back what the table no longer needs, beyond some slack.
func (t *Table) Shrink() {
	if keep := t.used + t.used/4 + 4*native.PageChunks; keep < t.committed {
		mmu.Release(t.heap.Memory, t.arena[keep:t.committed])
		t.committed = keep
	}
}

func (t *Table) at(unit uint64) Forwarding {
	return Forwarding{(*native.Forwarding)(unsafe.Pointer(&t.arena[unit]))}
}

// Add makes a marked page a candidate for moving to pages of the given age, or for promotion where
// it is. It fails if the kernel refuses the memory, and then the page simply stays.
func (t *Table) Add(page mmu.PageIndex, liveBytes uint64, age int, inPlace bool) (Forwarding, bool) {
	if need := min(t.used+headerUnits+native.PageChunks, uint64(len(t.arena))); need > t.committed {
		if mmu.Commit(t.heap.Memory, t.arena[t.committed:need]) != nil {
			return Forwarding{}, false
		}
		t.committed = need
	}
	f := t.at(t.used)
	*f.Forwarding = native.Forwarding{Page: uint32(page), Age: uint32(age), LiveBytes: liveBytes}
	chunks := uint64(0)
	if inPlace {
		f.InPlace = 1
	} else {
		chunks = f.fill(mmu.OfPage(t.heap.Marks, page))
	}
	t.heap.Pages[page].Forwarding[t.gen] = uint32(t.used)
	t.pages = append(t.pages, page)
	t.used += headerUnits + chunks
	return f, true
}

func (f Forwarding) fill(marks []uint64) (chunks uint64) {
	for group := range f.Present {
		f.Rank[group] = uint16(chunks)
		present := uint64(0)
		for i, words := range marks[group*64:][:64] {
			if words != 0 {
				present |= 1 << i
				*f.chunk(chunks) = native.Chunk{Words: words}
				chunks++
			}
		}
		f.Present[group] = present
	}
	return chunks
}

// Lookup returns where the object that a stale reference names is now. It fails if that has yet to
// be decided, which takes native.Space.Forward.
func (t *Table) Lookup(object mmu.Offset) (to mmu.Offset, gen alloc.Generation, decided bool) {
	unit := t.heap.Pages[object.Page()].Forwarding[t.gen]
	if unit == 0 {
		return object, t.gen, true
	}
	f := t.at(uint64(unit))
	if state := atomic.LoadUint32(&f.State); state != native.Moving {
		return object, t.gen, state == native.Kept
	}
	if f.InPlace != 0 {
		return object, alloc.Old, true
	}
	card := uint64(object.Card()) % native.PageChunks
	chunk := f.chunk(uint64(f.Rank[card/64]) + countBelow(f.Present[card/64], uint(card%64)))
	moved := atomic.LoadUint64(&chunk.To)
	if moved&native.ChunkMoved == 0 {
		return object, t.gen, moved == native.ChunkStays
	}
	if f.Age == native.AgeOld {
		gen = alloc.Old
	}
	return mmu.Offset(moved - native.ChunkMoved + countBelow(chunk.Words, object.Bit())*8), gen, true
}

// HealPromoted gives a colour to the stale references, in some slots of a card, that lead to that
// card's own page, if it was promoted where it is. It returns the other slots that may be young. This
// is most of the work after such a promotion, in a loop that makes no call.
func (t *Table) HealPromoted(c *Colours, card mmu.Card, slots uint64, colour Ref) (rest uint64) {
	start := card.Word(0)
	if !t.promotedInPlace(start.Page()) {
		return slots
	}
	view, stale, page := t.heap.GCView(), c.Stale[alloc.Young], start.Page()
	for ; slots != 0; slots &= slots - 1 {
		slot := SlotAt(view.Word(start + mmu.Offset(bits.TrailingZeros64(slots))*8))
		switch ref := slot.Load(); {
		case !c.Has(ref, c.All[alloc.Young]):
		case ref&stale != 0 && c.Offset(ref).Page() == page:
			slot.Heal(ref, ref^stale^colour)
		default:
			rest |= slots & -slots
		}
	}
	return rest
}

func (t *Table) promotedInPlace(page mmu.PageIndex) bool {
	unit := uint64(t.heap.Pages[page].Forwarding[t.gen])
	return unit != 0 && t.at(unit).InPlace != 0 && atomic.LoadUint32(&t.at(unit).State) == native.Moving
}

func countBelow(word uint64, bit uint) uint64 { return uint64(bits.OnesCount64(word & (1<<bit - 1))) }
