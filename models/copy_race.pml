/* The copy race and quick release (native/forward.c, evacuate in phases/relocate.go). Two mutators
 * and the collector each copy a chunk and race to publish their copy. One with no room says that the
 * page stays, and publishes the original. The collector then reuses a page that does not stay.
 * Checks ONE-COPY, and READERS-HOLD-PAGE: nobody copies from a reused page.
 *
 * unsafe: PUBLISH_BY_STORE PUBLISH_BEFORE_COPY NO_READER_COUNT NO_RECHECK RELEASE_KEPT_PAGE
 * endless: STAY_COUNTED_IN
 */
#define NONE 9
#define ORIGINAL 3
#define REUSED 99
byte value[4], to = NONE, readers, finished;
bool stays;

inline publish(place) { atomic { when(to == NONE || PUBLISH_BY_STORE, to = place) } }

inline copy() {
	if
	:: !stays -> /* and there is room */
		when(PUBLISH_BEFORE_COPY, publish(_pid));
		value[_pid] = value[ORIGINAL];
		assert(value[_pid] != REUSED);
		publish(_pid)
	:: true -> stays = true; publish(ORIGINAL)
	fi
}

active [2] proctype mutator() {
	byte at;
	if
	:: to == NONE ->
		readers++;
		when(to == NONE || NO_RECHECK, copy());
		when(!(STAY_COUNTED_IN && stays), readers--)
	:: else
	fi;
	at = to;
	value[at]++;
	finished++
}

active proctype collector() {
	when(to == NONE, copy());
	(readers == 0 || NO_READER_COUNT);
	when(!stays || RELEASE_KEPT_PAGE, value[ORIGINAL] = REUSED);
	finished == 2;
	assert(value[to] == 2)
}
