package phases

import (
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// findings is what a mark found on the pages of one generation.
type findings struct {
	pages []surveyed
	live  [2]uint64 // by age
	newer uint64    // marked on cards that the mark does not collect
}

type surveyed struct {
	alloc.Survey
	holes   alloc.CardSet
	summary policy.Page
	move    *move
}

func (f findings) summaries() []policy.Page {
	summaries := make([]policy.Page, len(f.pages))
	for i := range f.pages {
		summaries[i] = f.pages[i].summary
	}
	return summaries
}

// survey ends a mark, and frees the pages' cards on which nothing is live. NO-STALE-AFTER-MARK holds, so
// nobody reads the last cycle's forwardings.
func (c *Collector) survey(gen alloc.Generation, urge policy.Urge) (f findings) {
	c.countQueues(gen)
	atomic.StoreUint32(&c.control.Relocation[gen], native.Unchosen)
	c.tables[gen].Reset()
	c.pageList = slices.AppendSeq(c.pageList[:0], c.heap.PagesOf(gen))
	c.surveyed[gen] = slices.Grow(c.surveyed[gen][:0], len(c.pageList))[:len(c.pageList)]
	leastCards := int((urge.LeastHole() + native.CardBytes - 1) / native.CardBytes)
	c.gang.each(len(c.pageList), func(_ *worker, i int) {
		p := &c.surveyed[gen][i]
		schedule.Yield("surveying a page")
		c.heap.Survey(&p.Survey, c.pageList[i], gen, c.phase.Cycle(alloc.Young))
		if p.move = nil; gen == alloc.Old {
			c.set.Distrust(p.Page) // objects are about to leave it
		}
		if p.Occupied.Empty() {
			c.heap.Vacate(p.Page, &p.Condemned)
			return
		}
		p.summary = policy.Page{Live: p.Live[alloc.Fresh] + p.Live[alloc.Aged] - p.LargeLive, Large: p.LargeLive}
		p.holes, p.summary.Holes, p.summary.Spare = c.heap.Holes(&p.Survey, leastCards)
		p.summary.Waste = p.Condemned.Bytes() - p.holes.Bytes() - p.summary.Live - p.summary.Large
		if p.Occupied == p.Large { // the little else is on their first cards
			p.summary.Live, p.summary.Large = 0, p.summary.Live+p.summary.Large
		}
	})
	f.pages = c.surveyed[gen][:0]
	for i := range c.surveyed[gen] {
		p := &c.surveyed[gen][i]
		if f.newer += p.Newer; !p.Occupied.Empty() {
			f.live[alloc.Fresh] += p.Live[alloc.Fresh]
			f.live[alloc.Aged] += p.Live[alloc.Aged]
			f.pages = append(f.pages, *p)
		}
	}
	return f
}

// promoted returns the cards of a young page whose objects become old.
func (p *surveyed) promoted(promotion policy.Promotion) alloc.CardSet {
	switch promotion {
	case policy.PromoteAll:
		return p.Condemned
	case policy.PromoteAged:
		return p.Condemned.Without(&p.Eden)
	default:
		return alloc.CardSet{}
	}
}

// sweep frees the holes of the pages that stay, ages or promotes what is live, and returns the pages that
// are to be evacuated, sparsest first.
func (c *Collector) sweep(gen alloc.Generation, f findings, urge policy.Urge, promotion policy.Promotion) []*move {
	moves := c.choose(gen, f, urge, promotion)
	c.gang.each(len(f.pages), func(_ *worker, i int) {
		p := &f.pages[i]
		promoted := p.promoted(promotion)
		if c.heap.Refetch(&p.Survey); p.move != nil {
			c.prepareMove(gen, p, urge)
			p.holes = alloc.CardSet{}
		} else {
			withSlots := promoted.Within(&p.Occupied).Without(&p.Data).Without(&p.Large)
			c.set.DirtyCards(p.Page, &withSlots)
			c.unhealed.Add(withSlots.Bytes())
		}
		schedule.Yield("sweeping a page")
		c.heap.Keep(&p.Survey, gen, c.phase.Cycle(alloc.Young), &promoted, &p.holes)
	})
	if gen == alloc.Young {
		c.rememberLarge()
	}
	if len(moves) > 0 {
		c.holdPins(gen)
	}
	return moves
}

// choose builds the generation's table, as far as that may grow.
func (c *Collector) choose(gen alloc.Generation, f findings, urge policy.Urge, promotion policy.Promotion) (moves []*move) {
	pages, summaries, promoting := f.pages, f.summaries(), make([]bool, len(f.pages))
	for i := range pages {
		promoting[i] = pages[i].promoted(promotion).Within(&pages[i].Occupied) != alloc.CardSet{}
	}
	c.pacer.Surveyed(summaries)
	table, tableBytes := c.tables[gen], c.heap.Geometry.ArenaBytes
	if urge == policy.Roomy {
		tableBytes = max(c.heap.Committed()/80, 1<<20)
	}
	reserve := c.heap.Reserved() - c.heap.Reserved()/8
	for _, i := range urge.Choose(summaries, slices.Contains(promoting, true)) {
		p, forwarding, added := &pages[i], lvb.Forwarding{}, false
		if table.Bytes() < tableBytes {
			forwarding, added = table.Add(p.Page, p.Marked.Count())
		}
		if !added {
			break
		}
		if p.summary.Live <= reserve {
			forwarding.Covered, reserve = 1, reserve-p.summary.Live
		}
		p.move = &move{Forwarding: forwarding}
		moves = append(moves, p.move)
	}
	for i := range pages {
		if promoting[i] && pages[i].move == nil {
			table.AddPromoted(pages[i].Page)
		}
	}
	table.Shrink()
	return moves
}

// prepareMove keeps a page's dead cards until it has been evacuated. In the last resort it keeps the free
// ones too, so that the page ends up empty.
func (c *Collector) prepareMove(gen alloc.Generation, p *surveyed, urge policy.Urge) {
	c.tables[gen].Fill(p.move.Forwarding, &p.Survey, urge.MostLarge())
	p.move.cards, p.move.large = p.Condemned.Without(&p.Large), p.Large
	if urge == policy.LastResort {
		p.move.withdrawn = c.heap.Withdraw(p.Page, native.SetFree)
	}
}

// rememberLarge dirties the cards of the large objects with slots that have been promoted.
func (c *Collector) rememberLarge() {
	for _, w := range c.gang.all() {
		for _, object := range w.large {
			if c.heap.Promoted(object.At.Card()) {
				c.set.Dirty(object.At, object.End())
				c.unhealed.Add(object.Bytes)
			}
		}
		w.large = w.large[:0]
	}
}
