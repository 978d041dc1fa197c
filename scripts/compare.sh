#!/usr/bin/env bash
# Runs gcd and its peers side by side, and prints the tables of docs/performance.md.
#
#     scripts/compare.sh [-rounds N] [-cases REGEXP] [-collectors REGEXP] [TABLE]...
#
# The tables are peers (the default), barriers, old-size, placements and mmu.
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
