#!/usr/bin/env bash
# Plants one fault at a time in a copy of the collector, and checks that the C suite catches it.
# An argument picks the faults whose names match it.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work"
cd "$work"
pattern=${1-} caught=0 missed=0
seeds=1 build=build flags=() options=stress=1,verify=1

# passes CASE builds the suite as the sources now are, and runs a case with each seed. A hang is a failure.
passes() {
	make -s BUILD="$build" "$build/lib/libgcd.a" >&2 || exit
	cc -std=gnu11 -D_GNU_SOURCE -O1 -Inative "${flags[@]}" -o suite test/testdata/*.c "$build/lib/libgcd.a" -pthread -lm || exit
	for seed in $(seq "$seeds"); do
		(ulimit -c 0 && GCD_TEST_SEED=$seed GCD_TEST_SECONDS=10 GCD_OPTIONS=$options timeout 60 ./suite "$1"; exit) >log 2>&1 || return
	done
}

# plant NAME FILE RIGHT WRONG [CASE]
plant() {
	local name=$1 file=$2 right=$3 wrong=$4 case=${5-shadow_model} text
	[[ $name =~ $pattern ]] || return 0
	text=$(<"$file")
	if [[ $text != *"$right"* ]]; then
		echo "$file no longer has: $right" >&2
		exit 1
	fi
	printf '%s\n' "${text/"$right"/"$wrong"}" >"$file"
	if passes "$case"; then
		echo "MISSED  $name" && ((++missed))
	else
		echo "caught  $name" && ((++caught))
	fi
	printf '%s\n' "$text" >"$file"
}

passes shadow_model || { cat log && exit 1; }

plant "a load that does not tell the marker" native/heal.c 'if (seen.unmarked)' 'if (false)'
plant "a heal that the marker drops" phases/mark.go 'slot.Heal(ref, w.colours.Rewrite(ref, object, w.colours.Good[now]))' '_ = slot'
plant "a moved object marked where it was" phases/scan.go '.Forwarding[s.gen%2] != 0' '.Count == 1<<31'
plant "a move before all have flipped" native/forward.c 'bool all_flipped = ' 'bool all_flipped = true || '
plant "a copy published by a plain store" native/forward.c '!CAS(chunk->to, undecided, room->start | GCD_CHUNK_MOVED)' \
	'STORE(chunk->to, room->start | GCD_CHUNK_MOVED), undecided'
plant "a kept page released" phases/relocate.go 'case !moving || atomic' 'case atomic'
plant "no checkpoint at the end of a mark" phases/mark.go $'GateClosing)\n\t\tc.checkpoint()' 'GateClosing)'
plant "a parked thread's mark work left behind" phases/checkpoint.go 'c.heap.PushBlock(int(gen), number)' '_ = gen'
plant "allocation into a page under collection" native/thread.c 'if (new_cycle || !(room' 'if (!(room'
plant "a skipped coarse card" native/gcd_inline.h 'gcd_dirty(t->coarse + (offset >> GCD_COARSE_SHIFT));' ''
plant "cards that do not move with a copy" phases/cards.go 'c.set.Dirty(at, at+8)' ''
plant "no cards on a page promoted in place" phases/relocate.go 'c.set.Dirty(page.Start(), (page + 1).Start())' ''
plant "a card scan during an unfinished move" phases/cards.go 'c.settle()' ''
plant "a summary kept after a store" refine/dual.go 'd.set.states.mark(card, overflow)' '_ = card'
plant "promoted objects taken for marked" phases/cards.go 'return c.colours.Previous[alloc.Old]' 'return c.colours.Good[alloc.Old]'
plant "a pin ignored" lvb/forwarding.go 'if pinned && f.InPlace == 0 {' 'if false {' a_pin_holds_whenever_it_is_made
plant "a weak load after the gate has closed" native/heal.c 'return seen != GCD_GATE_CLOSED;' 'return true;' \
	weak_loads_race_with_clearing_and_all_agree
plant "a fiber's depth not saved" native/roots.c 'if (from)' 'if (false)' fibers_move_between_threads_with_their_roots

# These show only in interleavings that the seeded scheduler forces.
export GOFLAGS=-tags=gcd_scheduled
build=scheduled flags=(-DGCD_SCHEDULED) options=workers=1
hot=a_hot_young_page_does_not_keep_old_garbage_alive readers=threads_that_read_everywhere_cannot_keep_a_full_heap_from_compacting
{ passes $hot && passes $readers; } || { cat log && exit 1; }
seeds=30
options=workers=1,stress=1,verify=1 plant "a heal by a plain store" native/heal.c 'CAS(slot->bits, ref, good);' 'STORE(slot->bits, good);'
plant "a kept young page taken for promoted" phases/stall.go 'atomic.LoadUint64(kept) == before' 'atomic.LoadUint64(kept) >= before' $hot
plant "no careful collection after a kept young page" phases/stall.go '!allOld || c.keptSlack' 'c.keptSlack' $hot
plant "no careful compaction" phases/stall.go 'compact && c.plan.frustrated' 'false' $readers
plant "no page kept for a careful compaction" mmu/geometry.go 'min(heapPages/32, 1)' 'uint64(0)' $readers

echo "$caught faults caught, $missed missed"
((missed == 0 && caught > 0))
