package refine

import (
	"encoding/binary"
	"math/bits"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

const (
	groupCards = 1 << (native.CoarseShift - native.CardShift) // cards under one coarse card
	pageGroups = native.PageGroups
)

// table is a byte for each card, and a coarse byte for each group of them.
type table struct{ fine, coarse []uint8 }

func tableOf(m *mmu.Memory, number int) table {
	g := &m.Geometry
	return table{
		fine:   mmu.Table[uint8](m, g.Cards[number], g.Span>>native.CardShift),
		coarse: mmu.Table[uint8](m, g.Coarse[number], g.Span>>native.CoarseShift),
	}
}

func (t table) coarseOf(page mmu.PageIndex) []uint8 {
	return t.coarse[int(page)*pageGroups:][:pageGroups]
}

// mark writes the fine card first, as mutators do.
func (t table) mark(card mmu.Card, state uint8) {
	t.fine[card] = state
	t.coarse[card/groupCards] = dirty
}

// nonZero yields the index of each byte that is not zero, reading a word at a time.
func nonZero(cards []uint8) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for i := 0; i+8 <= len(cards); i += 8 {
			for word := binary.LittleEndian.Uint64(cards[i:]); word != 0; {
				at := bits.TrailingZeros64(word) / 8
				word &^= 0xff << (at * 8)
				if !yield(i + at) {
					return
				}
			}
		}
	}
}

func anySet(cards []uint8) bool {
	for range nonZero(cards) {
		return true
	}
	return false
}
