#!/usr/bin/env bash
# Runs gcd and its peers side by side, and prints the tables of docs/performance.md.
#
#     scripts/compare.sh [-rounds N] [-cases REGEXP] [-collectors REGEXP] [TABLE]...
#
# The tables are peers (the default), latency, costs, barriers, old-size, placements and mmu. Cases have
# names like "splay 2x" in peers, "1M entries" and "10M entries" in latency, and "start" and
# "checkpoints" in costs. "10M entries" needs 9 GiB of free memory.
#
# Every result is added to build/results.jsonl. Peers and latency together draw build/performance.svg.
#
# Run it on a machine with nothing else running.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build bench
make -s -j"$(nproc)" peers >&2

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
