#!/usr/bin/env bash
# Usage: licenses.sh FOLDER. Gathers the licences of Go and of every module that gcd or libgcd links.
set -euo pipefail
go=${GO:-go}
rm -rf "$1"

root=$("$go" env GOROOT)
if [[ -f $root/LICENSE ]]; then
	install -D -m 644 -t "$1/go" "$root/LICENSE" "$root/PATENTS"
else # Debian keeps it apart
	install -D -m 644 "/usr/share/doc/golang-$(basename "$root" | sed 's/^go-//')-src/copyright" "$1/go/LICENSE"
fi

shopt -s nullglob nocaseglob
CGO_ENABLED=1 "$go" list -buildvcs=false -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... | sort -u |
	while read -r module folder; do
		files=("$folder"/{licen[cs]e,copying,notice,patents}*)
		if ((${#files[@]} == 0)); then
			echo "$module has no licence in $folder" >&2
			exit 1
		fi
		install -D -m 644 -t "$1/$module" "${files[@]}"
	done
