#!/usr/bin/env bash
# Runs the Kotlin examples on gcd, V8, G1 and ZGC side by side, and prints the table of docs/wasm.md. -help lists the flags.
# The JVM is JAVA_HOME's, or else the one on the PATH. Run it as root, on a machine with nothing else running.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build java
node=$(scripts/npm.sh node)/bin/node
make -s build/gcd build/lib/libgcd.a build/kotlin/examples.wasm build/kotlin/examples.jar
go build -o build/kotlin/compare ./wasm/compare
build/gcd wasm run build/kotlin/examples.wasm <<<"control 1" >/dev/null # compiles it
exec build/kotlin/compare -node "$node" -java "${JAVA_HOME:+$JAVA_HOME/bin/}java" "$@"
