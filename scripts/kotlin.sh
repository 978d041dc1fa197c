#!/usr/bin/env bash
# `kotlin.sh OUTPUT.wasm SOURCE.kt...` compiles Kotlin to a WASI module, and `kotlin.sh OUTPUT.jar SOURCE.kt...` for the JVM.
set -euo pipefail
if (($# < 2)) || [[ $1 != *.wasm && $1 != *.jar ]]; then
	echo "usage: $0 OUTPUT.wasm|OUTPUT.jar SOURCE.kt..." >&2
	exit 2
fi
output=$1
shift
kotlin=$("$(dirname "$0")/npm.sh" kotlin)
export JAVA_OPTS=${JAVA_OPTS:--Xmx2g -XX:+UseSerialGC -XX:TieredStopAtLevel=1} # a short run starts sooner so
if [[ $output == *.jar ]]; then
	exec bash "$kotlin/bin/kotlinc-jvm" -include-runtime -d "$output" "$@"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
compile() {
	bash "$kotlin/bin/kotlinc-wasm" -Xwasm-target=wasm-wasi -libraries "$kotlin/lib/kotlin-stdlib-wasm-wasi.klib" \
		-ir-output-dir "$work" -ir-output-name program "$@"
}
compile "$@"
compile -Xir-produce-js -Xir-dce -Xinclude="$work/program.klib"
mv "$work/program.wasm" "$output"
