#!/usr/bin/env bash
# Runs a command under perf, and prints folded stacks with both C and Go frames, which flamegraph.pl,
# inferno and speedscope read. The command's own output goes to standard error.
#
#     scripts/flame.sh build/gcd bench trees >trees.folded
#
# It follows frame pointers. Go always has them; for whole C stacks, build with -fno-omit-frame-pointer
# in CFLAGS and CGO_CFLAGS.
set -euo pipefail
if (($# == 0)); then
	echo "usage: $0 COMMAND..." >&2
	exit 2
fi
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
need profile
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
perf record --quiet --call-graph fp --freq 1999 --output "$work/data" -- "$@" >&2
perf script --input "$work/data" --fields comm,ip,sym | awk '
	BEGIN { RS = ""; FS = "\n" }
	{
		stack = $1
		gsub(/^ +| +$/, "", stack)
		for (i = NF; i > 1; i--) {
			sub(/^[ \t]*[0-9a-f]+ /, "", $i)
			stack = stack ";" $i
		}
		count[stack]++
	}
	END { for (stack in count) print stack, count[stack] }' | sort
