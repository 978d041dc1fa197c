/* What scripts/models.sh wraps round each model.
 *
 * A model's opening comment lists its variants, each a switch or several joined by +. A switch is a
 * condition in the model, and a model may have 31. With all off it must be sound. The lines are:
 *
 *   sound:    no assertion fails, and every weakly fair run ends with no process stuck
 *   unsafe:   an assertion must fail
 *   endless:  no assertion may fail, but some weakly fair run must deadlock or go on for ever
 *
 * Memory is sequentially consistent, as it is for the code's atomics, unless a model uses tso.inc.
 */

/* Read at run time, so that one build checks every variant. It never changes, so is as good as local. */
#ifdef REPLAY
local int variant = REPLAY;
#else
local int variant = c_expr { CHOSEN }; /* the script defines it for the C compiler */
#endif
#include "switches.inc"

/* A bound, and what --deep raises it to. */
#define BOUND(quick, deep) (DEEP -> (deep) : (quick))

/* Never begin an option with this: its else would also wait on the other options. */
#define when(condition, action) if :: (condition) -> action :: else fi

#define cas(word, from, to) atomic { when((word) == (from), word = to) }

#include "model.pml"

/* Makes every state accepting, so that any run which goes on for ever is an error. No model has a
 * progress label to excuse one. */
active proctype watchdog() {
end:
accept:	false
}
