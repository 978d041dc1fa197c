#!/usr/bin/env bash
# Runs WebAssembly test scripts on the translator: wast.sh [-stress] [-v] [-inline=false] FILE.wast...
set -euo pipefail
root=$(dirname "$0")/..
source "$root/scripts/setup.sh"
need build
assembler=$("$root/scripts/npm.sh" assembler)
make -s -C "$root" build/lib/libgcd.a
go build -C "$root" -o build/wast ./wasm/wast/cmd
exec "$root/build/wast" -assembler "$assembler" "$@"
