#!/usr/bin/env bash
# Runs the models and the tests in two lanes, since most tests keep only one CPU busy.
set -euo pipefail
cd "$(dirname "$0")/.."

# These start no daemon, change no kernel setting, and build nothing that the others use.
apart='^Test(RustRefuses|CppMisuse|CppHost|BinaryTrees|Kotlin|Wasm[A-V]|Released|Sanitizers|RaceDetector|Seeded|ASeed|ShadowModel|GoInstall)'
go_test=("${GO:-go}" test -count=1 -p 1 -timeout 30m -v)

second_lane() {
	local status=0 packages
	mapfile -t packages < <("${GO:-go}" list ./... | grep -v '/test$')
	"${go_test[@]}" -run "$apart" ./test || status=1
	"${go_test[@]}" "${packages[@]}" || status=1
	scripts/models.sh || status=1
	return $status
}

log=$(mktemp)
second_lane >"$log" 2>&1 &
status=0
"${go_test[@]}" -skip "$apart" ./test || status=1
wait $! || status=1
cat "$log"
rm "$log"
exit $status
