#!/usr/bin/env bash
# Checks the Spin models named on the command line, or all of them. A model must pass, and every
# variant on its "broken:" line must fail.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

# check MODEL VARIANT prints "proved", "rejected" or "WRONG", then what it checked.
check() {
	local model=$1 variant=$2 dir log errors
	dir=$(mktemp -d)
	log=$dir/log
	cp "$model" "$(dirname "$model")"/*.inc "$dir"
	(cd "$dir" && spin "-D$variant" -a "$(basename "$model")" &&
		cc -w -DSAFETY -o pan pan.c && ./pan -n -m100000 -w22) >"$log" 2>&1 || true
	errors=$(sed -n 's/.*errors: \([0-9]*\).*/\1/p' "$log")
	if [[ $variant == SOUND && $errors == 0 ]] && ! grep -q -e 'too small' -e 'not completed' "$log"; then
		echo "proved   $(basename "$model") ($(awk '/states, stored/ {print $1}' "$log") states)"
	elif [[ $variant != SOUND ]] && grep -q -e '^pan:1: assertion violated' -e '^pan:1: invalid end state' "$log"; then
		echo "rejected $(basename "$model") $variant"
	else
		echo "WRONG    $(basename "$model") $variant"
		cat "$log" >&2
	fi
	rm -rf "$dir"
}
export -f check

(($#)) || set -- "$root"/models/*.pml
# shellcheck disable=SC2016 # the inner shell expands them
for model in "$@"; do
	read -r -a variants <<<"SOUND $(sed -n 's/^ \* broken: //p' "$model" | xargs)"
	for variant in "${variants[@]}"; do printf '%s\0%s\0' "$model" "$variant"; done
done | xargs -0 -n 2 -P "$(nproc)" bash -c 'check "$0" "$1"' | awk '
	{ print; count[$1]++ }
	END {
		printf "%d models proved, %d broken variants rejected, %d wrong\n",
			count["proved"], count["rejected"], count["WRONG"]
		exit count["WRONG"] > 0 || count["proved"] == 0
	}'
