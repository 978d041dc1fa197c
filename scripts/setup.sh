# shellcheck shell=bash
# Sourced by the other scripts. `need GROUP...` installs whichever Debian packages of those groups are
# missing, and makes sure that there is a Go that can build gcd.

declare -A packages=(
	[build]="make gcc libc6-dev pkg-config"
	[test]="g++ clang libclang-rt-dev binutils spin cmake gdb python3 cargo git musl-tools systemd man-db prometheus bpftrace strace lintian systemtap-sdt-dev valgrind"
	[lint]="clang-tidy clang-format shellcheck libgc-dev mypy cargo rust-clippy rustfmt"
	[npm]="nodejs npm"
	[java]="default-jre-headless"
	[profile]="linux-perf"
	[bench]="libgc-dev default-jdk-headless"
)
# A package is not needed if one of these commands came from elsewhere.
declare -A provides=([cargo]=rustc [rust-clippy]=cargo-clippy [rustfmt]=rustfmt [default-jdk-headless]=javac [python3]=python3 [golang-go]=go
	[nodejs]=node [npm]=npm [default-jre-headless]=java)

is_installed() {
	[[ -n ${provides[$1]-} ]] && command -v "${provides[$1]}" >/dev/null && return
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

install_packages() {
	local as_root=()
	((EUID == 0)) || as_root=(sudo)
	echo "installing: $*" >&2
	"${as_root[@]}" apt-get -qq update >&2
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "$@" >/dev/null
}

need() {
	local group package wanted missing=()
	command -v go >/dev/null || PATH=$PATH:/usr/local/go/bin
	for group in "$@"; do
		read -r -a wanted <<<"golang-go ${packages[$group]}"
		for package in "${wanted[@]}"; do
			is_installed "$package" || missing+=("$package")
		done
	done
	if ! command -v apt-get >/dev/null; then
		echo "there is no apt-get here, so this relies on your system having: ${missing[*]}" >&2
	elif ((${#missing[@]})); then
		install_packages "${missing[@]}"
	fi
	# From 1.21 on, Go fetches the release that go.mod names by itself.
	if [[ -z $(go env GOTOOLCHAIN) ]]; then
		echo "gcd needs Go 1.21 or later on the PATH, and this is $(go version)" >&2
		return 1
	fi
}
