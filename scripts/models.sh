#!/usr/bin/env bash
# Checks Spin models for safety and termination. models/harness.inc says how, and how a model lists
# its variants.
#
#   models.sh [--deep] [MODEL...]    check these models, or all; --deep raises their bounds
#   models.sh --trail MODEL VARIANT  print the interleaving that breaks a variant
set -euo pipefail
models=$(cd "$(dirname "$0")/../models" && pwd)

# listed MODEL KINDS prints the variants on the model's lines of those kinds.
listed() { sed -En "s/^ \* ($2): //p" "$1" | tr ' ' '\n'; }

switches() { listed "$1" 'sound|unsafe|endless' | tr + '\n' | sort -u; }

# bits MODEL VARIANT prints the variant as a number, with a bit for each of the model's switches.
bits() { switches "$1" | awk -v on="+$2+" 'index(on, "+" $0 "+") { n += 2 ^ (NR - 1) } END { print n + 0 }'; }

# build MODEL makes ./pan, which serves for every variant: compiling costs more than most searches.
build() {
	cp "$models"/*.inc .
	cp "$1" model.pml
	switches "$1" | awk '{ printf "#define %s ((variant & %d) != 0)\n", $0, 2 ^ (NR - 1) }' >switches.inc
	spin "-DDEEP=$deep" -a harness.inc &&
		cc -w "-O$deep" -DNOSTUTTER -DNFAIR=3 -DMEMLIM=1400 '-DCHOSEN=atoi(getenv("VARIANT"))' -o pan pan.c
}

# search FLAG... prints what pan finds: nothing, assertion, deadlock, cycle, or trouble.
search() {
	./pan -n -m100000 "-w$((19 + 4 * deep))" "$@" >log 2>&1 || true
	case $(<log) in
	*'too small'* | *'invalid array index'*) echo trouble ;;
	*'pan:1: assertion violated'*) echo assertion ;;
	*'pan:1: invalid end state'*) echo deadlock ;;
	*'pan:1: acceptance cycle'*) echo cycle ;;
	*'not completed'* | *MEMLIM*) echo trouble ;;
	*'errors: 0'*) echo nothing ;;
	*) echo trouble ;;
	esac
}

# pan overlooks deadlocks while it looks for cycles, so they have a search of their own. Fairness
# multiplies a search, and a model with no cycle at all has no need of it.
search_all() {
	local found
	found=$(search)
	[[ $found == nothing ]] && found=$(search -a)
	[[ $found == cycle ]] && found=$(search -a -f)
	echo "$found"
}

# judge KIND prints a verdict and its grounds, or fails if the variant is not of that kind.
judge() {
	local found
	case $1 in
	sound) [[ $(search_all) == nothing ]] && awk '/states, stored/ { print "proved", $1, "states" }' log ;;
	unsafe) [[ $(search -E) == assertion ]] && echo "$1 assertion" ;;
	endless)
		found=$(search_all) # a deadlock cuts short the search for a failed assertion
		[[ $found == cycle || ($found == deadlock && $(search -E) == nothing) ]] && echo "endless $found"
		;;
	esac
}

report() { printf '%-8s %-15s %s (%s)\n' "$1" "$(basename "$2" .pml)" "$3" "$4"; }

# try MODEL KIND VARIANT
try() {
	local result
	VARIANT=$(bits "$1" "$3")
	if result=$(judge "$2"); then
		report "${result%% *}" "$1" "$3" "${result#* }"
	else
		report WRONG "$1" "$3" "should be $2"
		grep -e "^pan:[0-9]" -e rror -e "out of memory" log >&2
	fi
}

enter_scratch() {
	scratch=$(mktemp -d)
	trap 'rm -rf "$scratch"' EXIT
	cd "$scratch"
	export VARIANT
}

check() {
	local kind variant
	enter_scratch
	if ! build "$1" >&2; then
		report WRONG "$1" - "does not compile"
		return
	fi
	try "$1" sound -
	for kind in sound unsafe endless; do
		for variant in $(listed "$1" "$kind"); do try "$1" "$kind" "$variant"; done
	done
}

trail() {
	if ! listed "$1" 'unsafe|endless' | grep -xF -e "$2" >/dev/null; then
		echo "$1 lists no broken variant $2" >&2
		exit 2
	fi
	enter_scratch
	build "$1"
	VARIANT=$(bits "$1" "$2")
	[[ $(search -E) == assertion ]] || search_all >/dev/null
	spin "-DDEEP=$deep" "-DREPLAY=$VARIANT" -t -p harness.inc
}

deep=0
if [[ ${1-} == --deep ]]; then
	deep=1
	shift
fi
if [[ ${1-} == --trail ]]; then
	trail "$(realpath -e "${2:?name a model}")" "${3:?name a variant}"
	exit
fi
(($#)) || set -- "$models"/*.pml
export models deep
export -f listed switches bits build search search_all judge report try enter_scratch check

results=$(mktemp)
trap 'rm -f "$results"' EXIT

# shellcheck disable=SC2016 # the inner shell expands it
realpath -ez -- "$@" | xargs -0 -r -n 1 -P "$(nproc)" bash -c 'check "$0"' | tee "$results"
awk '
	{ count[$1]++ }
	$1 == "proved" && $3 == "-" { proved++ }
	END {
		printf "%d models proved safe and terminating (%d configurations), ", proved, count["proved"]
		printf "%d variants rejected (%d unsafe, %d only endless), ",
			count["unsafe"] + count["endless"], count["unsafe"], count["endless"]
		printf "%d wrong\n", count["WRONG"]
		exit count["WRONG"] > 0 || proved == 0
	}' "$results"
