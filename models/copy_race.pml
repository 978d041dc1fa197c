/* The copy race and quick release (native/forward.c). Two mutators and the collector each copy a
 * chunk and race to publish their copy. One with no room publishes the original. The collector
 * then reuses the page. Checks ONE-COPY, and READERS-HOLD-PAGE: nobody copies from a reused page.
 *
 * broken: PUBLISH_BY_STORE PUBLISH_BEFORE_COPY NO_READER_COUNT NO_RECHECK RELEASE_KEPT_PAGE
 */
#define NONE 9
#define ORIGINAL 3
#define REUSED 99
byte value[4], to = NONE, readers, finished;

inline publish(place) {
#ifdef PUBLISH_BY_STORE
	to = place
#else
	atomic { if :: to == NONE -> to = place :: else fi }
#endif
}

inline copy() {
	if
	:: skip -> /* there is room */
#ifdef PUBLISH_BEFORE_COPY
		publish(_pid); value[_pid] = value[ORIGINAL]
#else
		value[_pid] = value[ORIGINAL]; assert(value[_pid] != REUSED); publish(_pid)
#endif
	:: skip -> publish(ORIGINAL)
	fi
}

active [2] proctype mutator() {
	byte at;
	if
	:: to == NONE ->
		readers++;
#ifdef NO_RECHECK
		copy();
#else
		if :: to == NONE -> copy() :: else fi;
#endif
		readers--
	:: else
	fi;
	at = to;
	value[at]++;
	finished++
}

active proctype collector() {
	if :: to == NONE -> copy() :: else fi;
#ifndef NO_READER_COUNT
	readers == 0;
#endif
#ifdef RELEASE_KEPT_PAGE
	value[ORIGINAL] = REUSED;
#else
	if :: to != ORIGINAL -> value[ORIGINAL] = REUSED :: else fi;
#endif
	finished == 2;
	assert(value[to] == 2)
}
