#!/usr/bin/env bash
# Installs what the build needs, builds gcd, and runs it: `gcd bench cache` unless given arguments.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build
make -s build/gcd >&2
(($#)) || set -- bench cache
exec build/gcd "$@"
