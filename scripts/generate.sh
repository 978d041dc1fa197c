#!/usr/bin/env bash
# Prints native/shared_gen.go: the structures and constants of native/shared.h, in Go.
set -euo pipefail
cd "$(dirname "$0")/../native"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

camel() { sed -E 's/^(gcd|GCD)_//; s/.*/\L&/; s/(^|_)(.)/\U\2/g' <<<"$1"; }

{
	printf 'package native\n\n// #include "shared.h"\nimport "C"\n\nconst (\n'
	sed -nE 's/^#define (GCD_[A-Z_]+) [0-9(].*/\1/p' gcd_inline.h shared.h | while read -r name; do
		echo "$(camel "$name") = C.$name"
	done
	sed -nE 's/^ +(GCD_[A-Z_]+) = [0-9]+.*/\1/p' gcd.h | while read -r name; do
		echo "Code$(camel "$name") = C.$name"
	done
	echo ')'
	sed -nE 's/^struct (gcd_[a-z_]+) \{.*/\1/p' gcd_inline.h shared.h | while read -r name; do
		echo "type $(camel "$name") C.struct_$name"
	done
} >"$work/defs.go"

echo '// Code generated from shared.h by scripts/generate.sh. DO NOT EDIT.'
include=$PWD
cd "$work"
go tool cgo -godefs -- -I"$include" defs.go | sed -E '/^\/\//d; s/_([a-z])/\U\1/g' | gofmt
