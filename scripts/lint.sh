#!/usr/bin/env bash
# Installs and runs the linters. With --fix it only formats the sources.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build lint

sources() { git ls-files --cached --others --exclude-standard "$@"; }
mapfile -t c_family < <(sources '*.c' '*.h' '*.cc' '*.hpp')
mapfile -t rust < <(sources '*.rs')
# rustup has these commands even when it lacks the tools behind them.
{ cargo clippy --version && rustfmt --version; } >/dev/null || rustup component add clippy rustfmt
if [[ ${1-} == --fix ]]; then
	clang-format -i "${c_family[@]}"
	gofmt -w .
	rustfmt "${rust[@]}"
	exit
fi

golangci=v2.15.0
tools=${XDG_CACHE_HOME:-$HOME/.cache}/gcd/golangci-lint-$golangci
[[ -x $tools/golangci-lint ]] ||
	GOBIN=$tools go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$golangci"

"$tools/golangci-lint" run
go mod tidy -diff
scripts/generate.sh | diff -u native/shared_gen.go -
scripts/mutants.sh --check
clang-format --dry-run --Werror "${c_family[@]}"
tidy() {
	xargs -P "$(nproc)" -I FILE clang-tidy --quiet FILE -- -std=gnu11 -D_GNU_SOURCE -Inative "$@" 2>&1 |
		{ grep -v 'warnings\? generated' || true; }
}
sources 'native/*.c' 'internal/*.c' | tidy
# In a host, the analyzer would follow the inline barriers down every path for minutes.
sources '*.c' ':!native' ':!internal' | tidy -Xclang -analyzer-config -Xclang max-nodes=15000
sources '*.cc' | xargs -I FILE clang-tidy --quiet FILE -- -std=c++17 -Inative -Ihosts/cpp 2>&1 | { grep -v 'warnings\? generated' || true; }
rustfmt --check "${rust[@]}"
# The setting stands in for build.rs, which needs an installed library.
sources '*Cargo.toml' | xargs -I FILE cargo clippy --quiet --offline --all-targets --manifest-path FILE --target-dir build/clippy \
	--config 'target.x86_64-unknown-linux-gnu.gcd.rustc-link-lib=[]' -- -D warnings
clippy-driver --edition=2021 --emit=metadata --out-dir build/clippy -D warnings hosts/rust/build.rs
sources '*.py' | xargs mypy --strict --cache-dir=/dev/null
sources '*.sh' .ci/run | xargs shellcheck -x
echo "lint: clean"
