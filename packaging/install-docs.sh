#!/usr/bin/env bash
# Usage: install-docs.sh FOLDER. Installs the manual and the examples. A link to a file that only the
# source tree has becomes plain text.
set -euo pipefail

find LICENSE README.md docs examples \( -name '.*' -o -name build -o -name target -o -name node_modules -o -name __pycache__ \) -prune \
	-o -type f -print0 | xargs -0 cp --parents --no-preserve=mode -t "$1"

find "$1" -name '*.md' | while read -r page; do
	text=$(<"$page")
	while read -r -d '' link; do
		label=${link%%"]("*} target=${link##*"]("}
		target=${target%)}
		[[ $target == *://* || -e $(dirname "$page")/${target%%#*} ]] || text=${text//"$link"/"${label#[}"}
	done < <(grep -zoE '\[[^][]*\]\([^() ]+\)' "$page")
	printf '%s\n' "$text" >"$page"
done
