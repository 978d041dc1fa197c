package refine

import (
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// dual is the default design (models/table_swap.pml). Mutators and the collector never use the same
// table, so neither needs a fence: the checkpoint that swaps the tables is the only ordering.
type dual struct {
	set    *Set
	tables [2]table
}

func (*dual) Swap(phase lvb.Phase) lvb.Phase { return phase ^ native.PhaseTable }

func (*dual) Follow() {}

func (d *dual) Harvest(phase lvb.Phase, old []mmu.PageIndex, _ func()) {
	idle := d.tables[^phase&native.PhaseTable]
	for _, page := range old {
		coarse := idle.coarseOf(page)
		for group := range nonZero(coarse) {
			coarse[group] = clean
			d.harvestGroup(idle, page.Start().Card()+mmu.Card(group*groupCards))
		}
	}
}

func (d *dual) harvestGroup(idle table, first mmu.Card) {
	cards := idle.fine[first:][:groupCards]
	for i := range nonZero(cards) {
		card := first + mmu.Card(i)
		if d.set.states.fine[card] >= summarised {
			// The next young cycle must read this card anyway, so refinement need not.
			d.set.states.mark(card, overflow)
		} else {
			d.set.states.mark(card, dirty)
		}
	}
	schedule.Yield("cleaning cards")
	clear(cards)
}
