#!/usr/bin/env bash
# Takes the manual's screenshots, from pages that the command in dist/ writes.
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

printf '%s\n' 'a 1 200' 'a 2 40' 'a 3 90' 'a 4 40' 'f 1' 'f 3' 'a 5 90' 'a 6 180' >"$scratch/holes.rep"
(cd "$scratch" && "$OLDPWD/dist/mallocshim" replay --policies first-fit,best-fit --html heap.html holes.rep >/dev/null)
screenshot 'heap.html#call-8' heap-map.png 1100,750
