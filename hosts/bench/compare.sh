#!/usr/bin/env bash
# compare.sh PREFIX [DEPTH [ROUNDS]] builds binary-trees in C, C++ and Rust against the gcd that is
# installed in PREFIX, outside the checkout, and runs them in turn. It prints the medians.
set -euo pipefail
export LC_ALL=C
prefix=$(realpath "${1:?usage: compare.sh PREFIX [DEPTH [ROUNDS]]}")
depth=${2:-18}
rounds=${3:-11}
languages=(C C++ Rust)

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cp "$(dirname "$0")"/{trees.*,Cargo.toml} "$folder"
cd "$folder"
flags=(-O2 -Wall -Wextra -Werror -I"$prefix/include" "$prefix/lib/libgcd.a" -pthread)
"${CC:-cc}" -std=gnu11 -o C trees.c "${flags[@]}"
"${CXX:-c++}" -std=c++17 -o C++ trees.cc "${flags[@]}"
sed -i "s|\.\./rust|$prefix/share/gcd/rust|" Cargo.toml
cargo build --quiet --offline --release --target-dir target
mv target/release/trees Rust

expected=$(((4 << depth) - 1 + (2 << depth) - 1))
for ((d = 4; d <= depth; d += 2)); do
	expected=$((expected + (16 << (depth - d)) * ((2 << d) - 1)))
done

# A line for each run: microseconds, the worst lap, peak memory, and its time against C's in that round.
declare -A took laps
for ((round = 0; round < rounds; round++)); do
	for turn in 0 1 2; do
		language=${languages[(round + turn) % 3]}
		start=${EPOCHREALTIME/./}
		output=$("./$language" "$depth")
		took[$language]=$((${EPOCHREALTIME/./} - start))
		laps[$language]=${output#* }
		if [[ ${output%% *} != "$expected" ]]; then
			echo "$language counted ${output%% *} nodes, not $expected" >&2
			exit 1
		fi
	done
	c=${took[C]}
	for language in "${languages[@]}"; do
		us=${took[$language]}
		echo "$us ${laps[$language]} $((1000 * us / c))" >>"$language.runs"
	done
done

# median LANGUAGE COLUMN UNIT
median() { cut -d' ' -f"$2" "$1.runs" | sort -n | awk -v unit="$3" '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] / unit }'; }
echo "$expected nodes, median of $rounds"
printf '%-5s %8s %10s %13s %9s\n' "" seconds "against C" "worst lap ms" "peak MiB"
for language in "${languages[@]}"; do
	printf '%-5s %8.3f %10.2f %13.2f %9.0f\n' "$language" "$(median "$language" 1 1e6)" \
		"$(median "$language" 4 1e3)" "$(median "$language" 2 1e3)" "$(median "$language" 3 1048576)"
done
