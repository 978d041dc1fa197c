#!/usr/bin/env bash
# Prints the tables of docs/probes.md: the branch against the trap, protection on against off, huge
# against 4 KiB pages, and a shoot-down against batch size and thread count. It takes compare.sh's flags.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/compare.sh "$@" mmu
build/peers/shootdown
