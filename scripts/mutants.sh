#!/usr/bin/env bash
# Plants faults in a copy of the collector, and checks that the C suite catches each of them. They are
# all built in at once, and GCD_FAULT switches one on. An argument picks them by name, or by test.
# With --check it only makes sure that the sources still have a place for each.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work"
cd "$work"
pattern=${1-} faults=0 trials=()

# In both languages, planted(N) says whether fault N is on.
add_switch() {
	if [[ $1 == *.go ]]; then
		cat >"${1%/*}/planted.go" <<-END
			package $(sed -n 's/^package //p' "$1")
			import ("os"; "strconv"; "strings")
			var fault = func() int {
				environment, _ := os.ReadFile("/proc/self/environ")
				_, rest, _ := strings.Cut(string(environment), "GCD_FAULT=")
				digits, _, _ := strings.Cut(rest, "\x00")
				number, _ := strconv.Atoi(digits)
				return number
			}()
			func planted(number int) bool { return fault == number }
		END
	elif ! grep -q planted native/gcd_inline.h; then
		sed -i '1i #include <stdlib.h>\
static inline int planted(int number) {\
	static int fault = -1;\
	return (fault < 0 ? fault = atoi(getenv("GCD_FAULT")) : fault) == number;\
}' native/gcd_inline.h
	fi
}

# plant NAME FILE RIGHT WRONG TRIAL...
# WRONG replaces RIGHT. In it, @ stands for RIGHT, and FAULT is true if this fault is on. Each trial
# must catch the fault, and is "BUILD OPTIONS CASE".
plant() {
	((++faults))
	local name=$1 file=$2 right=$3 wrong=${4//FAULT/planted($faults)} text trial
	text=$(<"$file")
	if [[ $text != *"$right"* ]]; then
		echo "$file no longer has: $right" >&2
		exit 1
	fi
	printf '%s\n' "${text/"$right"/"${wrong//@/"$right"}"}" >"$file"
	add_switch "$file"
	for trial in "${@:5}"; do [[ ! "$trial $name" =~ $pattern ]] || trials+=("$faults $trial $name"); done
}

stress=stress=1,verify=1
shadow="plain $stress shadow_model"
forced="scheduled $stress shadow_model"
awkward=awkward_programs_stay_safe_and_make_progress
audit=every_card_is_accounted_for_after_threads_contend
weak=weak_loads_race_with_clearing_and_all_agree
helping=threads_that_help_to_mark_lose_nothing
copying=copies_of_tagged_values_agree_with_memmove_during_cycles
evacuating=threads_that_evacuate_and_help_old_marks_lose_no_write
cards=cards_are_read_exactly_with_nan_boxing
lent=threads_that_help_to_read_cards_lose_nothing
pin=a_pin_holds_whenever_it_is_made

# Marking.
plant "a load that does not tell the marker" native/heal.c 'seen.unmarked && !gcd_keep_alive' '!FAULT && @' "$shadow"
plant "a heal by a plain store" native/heal.c 'CAS(slot->bits, ref, good);' '{ if (FAULT) STORE(slot->bits, good); else @ }' "$forced"
plant "a heal that the marker drops" native/streak.c 'if (!(ref & k->left))' 'if (!FAULT && !(ref & k->left))' "$shadow"
plant "a streak that takes any generation for its own" native/streak.c '(gen ? w->c.all ^ w->c.old : w->c.old)' '(FAULT ? 0 : @)' "$shadow"
plant "a streak that runs into the other generation" native/streak.c '(next & GCD_GREY_OLD) != gen' '(!FAULT && @)' \
	"plain verify=1 a_whole_mark_tells_young_neighbours_from_old_ones"
plant "a streak's card not noted" native/streak.c 'touch_group(w, grey & GCD_GREY_OLD, grey >> GCD_CARD_SHIFT);' 'if (!FAULT) @' "$shadow"
plant "a moved object marked where it was" native/visit.c 'return ref & f->t->stale ?' 'return !FAULT && ref & f->t->stale ?' "$shadow"
plant "an array's promoted objects marked as young" native/visit.c $'if (plain)\n        return f->healed' $'if (plain || FAULT)\n        return f->healed' "$shadow"
plant "a batch's moved objects marked where they were" native/visit.c 'stale = t->stale;' 'stale = FAULT ? 0 : t->stale;' "$shadow"
plant "the rest of a batch dropped" native/trace.c $'put_back(w, b, done);\n    w->steps' 'if (!FAULT) @' "$shadow"
plant "a batch's tails not noted" native/trace.c 'note_cards(w, m->grey, m->words,' 'note_cards(w, m->grey, FAULT ? 1 : m->words,' "$shadow"
plant "a parked thread's mark work left behind" phases/checkpoint.go 'c.heap.PushBlock(int(gen), number)' 'if !FAULT { @ }' "$shadow"
plant "a fiber's depth not saved" native/roots.c 'if (from)' 'if (from && !FAULT)' "plain $stress fibers_move_between_threads_with_their_roots"
plant "a young roster entry with no flag" native/rosters.c '(uintptr_t)ref & m->fast.young_mask' '!FAULT && @' \
	"plain verify=1 young_cycles_alone_clear_and_finalize"
plant "a write to a quiet patch overlooked" native/writes.c 'p->state = GCD_PATCH_WRITTEN;' '{ if (!FAULT) @ }' "plain verify=1 stores_into_quiet_roots_are_seen"
plant "a patch's first pages taken on trust" native/writes.c 'regions[i].start > gcd_max(p->start, start)' '(!FAULT && @)' \
	"plain verify=1 a_write_is_seen_after_its_page_is_unmapped"
plant "no second look at a protected patch" phases/patches.go 'if c.heap.PatchSleeps(kind, number, c.noneYoung) {' \
	'if FAULT || c.heap.PatchSleeps(kind, number, c.noneYoung) {' "plain verify=1 a_store_just_before_a_patch_is_protected_is_seen"
plant "work that a worker leaves behind" phases/mark.go '!c.gang.leftEarly.Load()' '(FAULT || @)' \
	"plain - a_worker_that_leaves_a_mark_leaves_no_work_undone"
plant "marks set by a plain store" native/streak.c 'SET_BITS(*word, p.marks);' 'if (FAULT) STORE(*word, p.marks); else @' "$forced"
plant "half of a long array left out" native/trace.c '*w->top++ = (offset + half' 'if (!FAULT) @' \
	"plain - heads_and_tails_that_end_near_a_piece_are_scanned_exactly"
plant "a share that is not recalled" phases/mark.go '!c.recallShare()' '(FAULT || @)' "scheduled - $helping"
plant "what a share sets aside, dropped" phases/shares.go 'for _, aside := range' 'if FAULT { t.Asides = 0 }; @' "plain - $helping"
plant "a share that outlasts a slice" phases/mark.go 'for c.recallShare() {' 'for !FAULT && c.recallShare() {' "$shadow"

# Lazy marks.
plant "a lazy mark that leaves both bad colours" phases/marker.go 'return c.colours.Previous[alloc.Young]' \
	'if FAULT { return c.colours.Bad(alloc.Young) }; @' "$shadow"
plant "marks cleared before a lazy mark's flip" phases/young.go $'c.endMarkIfLazy()\n' \
	$'if FAULT && order.lazy { defer c.endMarkIfLazy() } else { c.endMarkIfLazy() }\n' "$shadow"
plant "a slot that was left, taken for marked" native/thread.c '*(marking ? ' '*(marking && !FAULT ? ' "$shadow"
plant "objects taken for unmoved after a move" lvb/colour.go 'if p.Marking(gen) {' 'if p.Marking(gen) && !FAULT {' "$shadow"

# The end of a mark.
plant "a batch that outlasts a checkpoint" native/greys.c 'm->batches[gen] = 0;' 'if (!FAULT) @' "plain - $copying"
plant "no checkpoint when the gate is watched" phases/mark.go $'c.marked.Load()\n\t\t\tc.checkpoint()' \
	'c.marked.Load(); if !FAULT { c.checkpoint() }' "$shadow"
plant "a grey held back from a watched gate" native/greys.c $'hand_over(m, (unsigned)place.gen);\n    }' 'if (!FAULT) @' "scheduled - $weak"
plant "a gate that closes on a late grey" native/greys.c 'CAS(*gate, seen, GCD_GATE_WATCHED);' '{ if (!FAULT) @ }' "scheduled - $weak"
plant "a weak load after the gate has closed" native/greys.c 'seen != GCD_GATE_CLOSED ||' 'FAULT || @' "scheduled - $weak"
plant "a mark that a weak reader prolongs" phases/mark.go 'schedule.Yield("watching the gate")' \
	'for FAULT { c.checkpoint(); if !c.heap.HasGreys(mark) { break }; c.traceAll(mark, never) }; @' \
	"plain - a_steady_reader_of_weak_references_neither_prolongs_a_mark_nor_keeps_them_all" "plain - $awkward"

# Relocation and promotion.
plant "a move before all have flipped" native/forward.c 'bool all_flipped = ' '@FAULT || ' "$shadow"
plant "a copy published by a plain store" native/forward.c 'return CAS(chunk->to' 'if (FAULT) return STORE(chunk->to, to), to; @' "$forced"
plant "an offered chunk copied from the wrong card" native/forward.c 'uint64_t refused = ' \
	'if (FAULT && e.reach == FREE_CARDS && count > 1) cards[0] = cards[1]; @' "plain - $evacuating"
plant "a thread's copy that the collector is not told of" native/forward.c 'if (reach != AND_NEW_PAGES)' 'if (!FAULT && reach != AND_NEW_PAGES)' \
	"plain - a_young_object_is_kept_by_a_thread_s_copy_of_an_old_one"
plant "a chunk that stays, freed" phases/relocate.go 'vacated := ' 'if FAULT { stays = alloc.CardSet{} }; @' "$shadow"
plant "a copy that loses its alignment" native/forward.c 'uint64_t kept_bits = ' '@FAULT ? 0 : ' \
	"plain $stress small_objects_keep_their_alignment_for_life"
plant "pins that the collector does not read" phases/sweep.go 'c.holdPins(gen)' \
	'if FAULT { atomic.StoreUint32(&c.control.Relocation[gen], native.Chosen) } else { @ }' "plain $stress $pin"
plant "a pin made after the collector has read them" native/rosters.c 'gcd_hold_in_place(s, place);' '{ if (!FAULT) @ }' "scheduled - $pin"
plant "no wary checkpoint" phases/relocate.go 'if promoting && ' '@!FAULT && ' "plain - a_late_thread_knows_a_promoted_object_by_one_address"
plant "a young generation that hot chunks keep from gcd_collect" phases/full.go $'\tc.collect(order)' \
	'if FAULT && c.stayed.inUse.Swap(0) > 0 { c.finishOld(); order.kind = policy.Major }; @' \
	"plain - one_collection_clears_what_died_beside_a_hot_object" "plain - $awkward"

# Remembered sets.
plant "a skipped coarse card" native/gcd_inline.h 'gcd_dirty(t->coarse + (offset >> GCD_COARSE_SHIFT));' 'if (!FAULT) @' "$shadow"
plant "slots copied in a group with no card" native/slots.c 'bad | remembered' 'FAULT ? bad : @' "plain - $copying"
plant "cards that do not move with a copy" phases/cards.go 'c.set.Dirty(at, at+8)' 'if !FAULT { @ }' "$shadow"
plant "no cards for what is promoted in place" phases/sweep.go 'c.set.DirtyCards(p.Page, &withSlots)' 'if !FAULT { @ }' "$shadow"
plant "no cards for a promoted chunk that stays" phases/relocate.go 'if promoted {' 'if promoted && !FAULT {' "$shadow"
plant "a card scan during an unfinished move" phases/cards.go 'c.settle()' 'if !FAULT { @ }' "$shadow"
plant "plain words on a card taken for slots" native/remembered.c 'return slots & words;' 'if (FAULT) return words; @' "plain - $cards"
plant "a long map's next word left out" native/remembered.c 'map[1] << 1' '(FAULT ? 0 : map[1]) << 1' "plain - $cards"
plant "an object from an earlier page overlooked" native/remembered.c '!b->unread &&' '!FAULT && @' "plain - $cards"
plant "a moved card taken for one that stays" native/remembered.c 'to.offset == from.offset' 'FAULT || @' "$shadow"
plant "a young slot left off its card" native/remembered.c 'has_colour(h, ref, h->young)' '!FAULT && @' "$shadow"
plant "a freed card that is read" native/remembered.c 'gcd_has_bit(GCD_TABLE(s, uint64_t, sets[GCD_SET_OLD]), card->number)' '(FAULT || @)' \
	"plain - reading_cards_fills_no_hole"
plant "a summary kept after a store" refine/dual.go 'd.set.states.mark(card, overflow)' 'if !FAULT { @ }' "$shadow"
plant "lent cards that are not recalled" phases/cards.go 'c.recallCards(&w.cards)' '!FAULT && @' "plain - $lent"
plant "lent cards that are not recorded" phases/shares.go 'c.set.Record(list)' 'if FAULT { list.Count = 0 }; @' "plain - $lent"
plant "half-read cards taken for read" phases/shares.go 'list.Done == list.Count' '@ || FAULT && list.Done > 0' "plain - $lent"
plant "promoted objects taken for marked" phases/cards.go 'if c.rootingOld {' 'if c.rootingOld && !FAULT {' "$shadow"

# Cards, pages and the queue for room.
plant "allocation into cards under collection" native/thread.c 'new_cycle || ' '(new_cycle && !FAULT) || ' "$shadow"
plant "cards seized by a plain store" native/cards.c 'CAS(*word, seen, seen & ~bits_of(card, stop))' \
	'FAULT ? (STORE(*word, seen & ~bits_of(card, stop)), true) : @' "scheduled - $audit"
plant "a short run not put back" native/cards.c $'add_cards(s, pool, card, end);\n        card' 'if (!FAULT) @' "scheduled - $audit"
plant "a pool's count left too high" native/cards.c 'recount(s, GCD_SET_FREE, card, last, -1);' 'if (!FAULT) @' "scheduled - $audit"
plant "a page left off its generation's list" native/cards.c 'gcd_set_bit(GCD_TABLE(s, uint64_t, holding' 'if (!FAULT || set != GCD_SET_OLD) @' "$shadow"
plant "used cards taken for zeroed" native/cards.c 'r->fresh = ' '@FAULT ? r->got.start : ' "plain - $audit"
plant "a page with two owners" native/grow.c '!(SET_BITS(*taken_word(s, at), 1UL << at % 64) >> at % 64 & 1)' '(@ || FAULT)' "scheduled - $audit"
plant "a reserve that hides the need to commit" native/cards.c 'used + LOAD(c->reserved_bytes)' 'FAULT ? used : @' \
	"plain - the_collector_commits_ahead_of_a_thread_that_gives_it_time"
plant "a released page still charged" alloc/release.go 'atomic.AddUint64(&h.Control.Counters.CommittedBytes, -bytes)' 'if !FAULT { @ }' \
	"plain - an_object_can_fill_nearly_the_whole_heap_again_and_again"
plant "no trimming round pins" phases/stall.go 'if trimming != alloc.TrimNone' '@ && !FAULT' "plain - the_memory_between_pins_serves_a_large_object"
plant "trimmed pages that are never mended" phases/driver.go 'c.mend()' 'if !FAULT { @ }' \
	"plain - gaps_serve_a_large_object_before_the_last_resort_and_are_mended_later"
plant "threads that pass the queue" native/allocate.c '!LOAD(s->control->queued) &&' '(FAULT || !LOAD(s->control->queued)) &&' \
	"plain - no_thread_takes_room_while_another_waits_for_some"
plant "a refusal while another thread holds room" phases/stall.go 'func (c *Collector) anyTaking() bool {' '@ if FAULT { return false }' \
	"scheduled - room_that_waits_for_a_large_request_is_not_charged_to_small_ones"

# Bounds. The random programs seldom fill all the mark blocks, so in this copy stress=1 has only a few.
sed -i 's/g.Stress = 1/g.Stress, g.MaxBlocks = 1, 8/' mmu/geometry.go
plant "blocks with no bound" native/blocks.c 'made >= most' '(!FAULT && @)' \
	"plain - greys_are_spilt_when_the_blocks_run_out" "plain - $awkward"
plant "spills that the marker is not told of" native/greys.c 'STORE(s->control->spilt[place.gen], true);' '{ if (!FAULT) @ }' \
	"plain - greys_are_spilt_when_the_blocks_run_out"
plant "a journal with no bound" phases/report.go '>= native.JournalLines' '@ && !FAULT' \
	"plain - a_logger_that_is_stuck_loses_new_lines_and_holds_up_nothing"
plant "a layout pool with no bound" native/shapes.c 'at + room > ' '!FAULT && @' "plain - cramped_layout_pool"
plant "no guard pages" native/commit.c 'i < GCD_MOST_GUARDS' '!FAULT && @' "plain - a_write_past_any_table_faults"

# Views.
plant "page tables that are not kept" native/tables.c '!heap->shelf.refused' '!FAULT && @' \
	"plain - a_young_view_maps_the_pages_that_an_earlier_one_did"
plant "a hole left by a failed move" native/tables.c 'copy(heap, shelf_of(heap), view, false);' '{ if (!FAULT) @ }' \
	"plain - a_view_that_a_failed_move_has_unmapped_comes_back"
plant "a shelf that outlasts its heap" native/views.c 'gcd_shelf_unmap(heap);' 'if (!FAULT) @' "plain - closing_a_heap_unmaps_its_shelf"

[[ $pattern != --check ]] || exit 0

build() {
	local tags='' flags=()
	[[ $1 == plain ]] || tags=-tags=gcd_scheduled flags=(-DGCD_SCHEDULED)
	GOFLAGS=$tags make -s BUILD="$1" "$1/lib/libgcd.a"
	cc -std=gnu11 -D_GNU_SOURCE -O1 -Inative "${flags[@]}" -o "$1/suite" test/testdata/*.c "$1/lib/libgcd.a" -pthread -lm
}

# passes FAULT SEED runs the present trial. A hang is a failure. Odd seeds have several workers.
passes() {
	local all=workers=$((1 + $2 % 2 * 2)),$options
	[[ $case != "$awkward" ]] || all='' # it draws its own
	(ulimit -c 0 && GCD_FAULT=$1 GCD_TEST_SEED=$2 GCD_TEST_SECONDS=$seconds GCD_OPTIONS=${all%,-} \
		timeout 120 "$kind/suite" "$case"; exit) >log 2>&1
}

# A failure counts only if the same run passes with no fault.
declare -A sound
caught=0 missed=0
for trial in "${trials[@]}"; do
	read -r fault kind options case name <<<"$trial"
	[[ -e $kind/suite ]] || build "$kind"
	seconds=2 seeds=30
	[[ $case != "$awkward" ]] || seconds=0 seeds=100 # one program for each seed
	[[ $kind == plain ]] || seeds=60
	for ((seed = 1; seed <= seeds; seed++)); do passes "$fault" "$seed" || break; done
	if ((seed > seeds)); then
		echo "MISSED  $name, by $case" && ((++missed))
		continue
	fi
	why=$(grep -m 1 -E 'failed: |^deadlock|^gcd: ' log || echo "a crash or a hang")
	if [[ ! ${sound[$kind $options $case $seed]-} ]] && ! passes 0 "$seed"; then
		echo "$case fails with no fault planted, on seed $seed:" && cat log && exit 1
	fi
	sound[$kind $options $case $seed]=1
	printf 'caught  %s, by %s (%s, seed %d): %.100s\n' "$name" "$case" "$kind" "$seed" "${why#*failed: }" && ((++caught))
done
echo "$caught caught, $missed missed"
((missed == 0 && caught > 0))
