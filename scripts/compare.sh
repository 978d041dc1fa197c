#!/usr/bin/env bash
# Runs gcd and its peers side by side, and prints the tables of docs/performance.md.
#
#     scripts/compare.sh [-rounds N] [-cases REGEXP] [-collectors REGEXP] [-prune] [-recorded] [TABLE]...
#
# The tables are peers (the default), sizes, latency, costs, barriers, old-size, placements and mmu.
# -help lists every flag. The cases are:
#
#     peers      "splay 2x" and "splay 3x" for all collectors; "splay 90%", "splay default" and "splay busy"
#                for gcd; "splay control" for the control; and so for each workload
#     sizes      "dropped" and "kept"
#     latency    "1M entries", and "10M entries", which needs 9 GiB of free memory
#     costs      "start" and "checkpoints"
#
# Every result is added to build/results.jsonl, and peers draws build/performance.svg. With -recorded
# nothing runs, and each case and collector has its last results. So to try a change against earlier peers:
#
#     scripts/compare.sh -rounds 1 -collectors gcd -cases 'queue [23]x'
#     scripts/compare.sh -recorded -cases queue
#
# Run it on a machine with nothing else running.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build bench
case " $* " in
*" -recorded "*)
	make -s build/peers/compare >&2
	exec build/peers/compare "$@"
	;;
"  " | *" barriers "* | *" placements "* | *" mmu "*) make -s -j"$(nproc)" peers >&2 ;;
*) make -s -j"$(nproc)" rivals >&2 ;;
esac

# ZGC's heap is shared memory, which gets huge pages only if this setting allows it.
setting=/sys/kernel/mm/transparent_hugepage/shmem_enabled
if grep -qs '\[never\]' "$setting"; then
	if [[ -w $setting ]]; then
		trap 'echo never >"$setting"' EXIT
		echo advise >"$setting"
	else
		echo "ZGC runs without huge pages: that takes root, or 'advise' in $setting" >&2
	fi
fi

(($#)) || build/peers/walk
build/peers/compare "$@"
