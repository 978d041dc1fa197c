#!/usr/bin/env bash
# Compiles the Kotlin examples and runs them on gcd: run.sh [PROGRAM [SIZE]]. It installs what it needs.
set -euo pipefail
cd "$(dirname "$0")/../.."
source scripts/setup.sh
need build
make -s build/gcd build/lib/libgcd.a build/kotlin/examples.wasm
if (($#)); then
	exec build/gcd wasm run build/kotlin/examples.wasm <<<"$*"
fi
for program in sessions versions documents algebra network actors; do
	build/gcd wasm run build/kotlin/examples.wasm <<<"$program"
done
