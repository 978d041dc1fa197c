#!/usr/bin/env bash
# Installs and runs the linters. With --fix it only formats the sources.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build lint

sources() { git ls-files --cached --others --exclude-standard "$@"; }
mapfile -t c_family < <(sources '*.c' '*.h' '*.cc')
if [[ ${1-} == --fix ]]; then
	clang-format -i "${c_family[@]}"
	gofmt -w .
	exit
fi

golangci=v2.15.0
tools=${XDG_CACHE_HOME:-$HOME/.cache}/gcd/golangci-lint-$golangci
[[ -x $tools/golangci-lint ]] ||
	GOBIN=$tools go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$golangci"

"$tools/golangci-lint" run
go mod tidy -diff
scripts/generate.sh | diff -u native/shared_gen.go -
clang-format --dry-run --Werror "${c_family[@]}"
sources '*.c' | xargs -P "$(nproc)" -I FILE clang-tidy --quiet FILE -- -std=gnu11 -D_GNU_SOURCE -Inative 2>&1 |
	{ grep -v 'warnings\? generated' || true; }
sources '*.cc' | xargs -I FILE clang-tidy --quiet FILE -- -std=c++17 -Inative 2>&1 | { grep -v 'warnings\? generated' || true; }
sources '*.py' | xargs mypy --strict --cache-dir=/dev/null
sources '*.sh' .ci/run | xargs shellcheck -x
echo "lint: clean"
