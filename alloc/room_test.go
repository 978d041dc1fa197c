package alloc

import (
	"testing"

	"pgregory.net/rapid"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// firstRun looks at one card at a time. It returns -1 if there is no run.
func firstRun(free []bool, least int, acrossPages bool) int {
	run := 0
	for card := range free {
		if card%native.PageCards == 0 && !acrossPages {
			run = 0
		}
		if run++; !free[card] {
			run = 0
		}
		if run == least {
			return card + 1 - least
		}
	}
	return -1
}

// scatter frees runs of a heap's cards, many of which end near the end of a word or a page.
func scatter(t *rapid.T, h *Heap) (free []bool) {
	lengths := rapid.OneOf(rapid.IntRange(1, 8), rapid.IntRange(1, 70), rapid.IntRange(120, 136), rapid.IntRange(1, native.PageCards))
	free = make([]bool, int(h.top())*native.PageCards)
	for card, isFree := 0, rapid.Bool().Draw(t, "starts free"); card < len(free); isFree = !isFree {
		for end := min(card+lengths.Draw(t, "run"), len(free)); card < end; card++ {
			free[card] = isFree
		}
	}
	for page := range h.top() {
		var cards CardSet
		for card, isFree := range mmu.OfPage(free, page) {
			if isFree {
				cards.Add(card, card+1)
			}
		}
		h.Withdraw(page, native.SetFree)
		h.supplyTo(native.SetFree, page, cards)
	}
	return free
}

// The search goes a word at a time. A run that it missed would only waste room, and so no other test would fail.
func TestARequestGetsTheLowestRunThatWillDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		memory, err := mmu.Create(mmu.Config{MaxBytes: 16 << 20, Workers: 1, Backing: native.BackingSmall})
		if err != nil {
			t.Fatal(err)
		}
		defer memory.Close()
		h, err := New(memory, 1)
		if err != nil || !h.Grow() || !h.Grow() {
			t.Fatal("no room: ", err)
		}
		h.Control.Capacity, h.Control.ReserveWanted = h.Committed(), 0
		free := scatter(t, h)
		for _, least := range rapid.SliceOfN(rapid.OneOf(rapid.IntRange(1, 130), rapid.IntRange(1, native.PageCards)), 20, 40).Draw(t, "cards") {
			bytes := uint64(least) * native.CardBytes
			request := native.Request{Least: bytes, Most: bytes, Large: rapid.Uint64Range(0, 1).Draw(t, "large")}
			want, got := firstRun(free, least, request.Large != 0), -1
			if h.Grant(&request) {
				got = int(request.Got.Start / native.CardBytes)
				clear(free[got : got+least])
			}
			if got != want {
				t.Fatalf("%d cards were taken at %d, not %d", least, got, want)
			}
		}
	})
}
