#!/usr/bin/env bash
# Draws the manual's pictures: screenshots of pages that the command in dist/ writes, and the benchmarks' charts.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

screenshot() {
    local page=$1 picture=$2 size=$3 as_root=()
    ((EUID != 0)) || as_root=(--no-sandbox)
    chromium --headless --disable-gpu --hide-scrollbars --disable-background-networking "${as_root[@]}" \
        --user-data-dir="$scratch/profile" --window-size="$size" --screenshot="$PWD/docs/$picture" \
        "file://$scratch/$page" 2>/dev/null
}

CFLAGS=-DFAULT=OVERLAP dist/mallocshim check --only ff_malloc --html "$scratch/check.html" tests/allocators/duke.c \
    >/dev/null || (($? == 1))
screenshot check.html check.png 900,370

# The trace is the one that the page shows.
grep -E '^[af] [0-9]' docs/course.md >"$scratch/holes.rep"
(cd "$scratch" && "$OLDPWD/dist/mallocshim" replay --policies first-fit,best-fit --html heap.html holes.rep >/dev/null)
screenshot 'heap.html#call-8' heap-map.png 1100,786

[[ -f build/bench/chart.svg ]] || ./build.sh bench fast
[[ -f build/bench/memory.svg ]] || ./build.sh bench memory
[[ -f build/bench/services.svg ]] || ./build.sh bench services
cp build/bench/{chart,memory,services}.svg docs/
