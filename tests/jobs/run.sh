#!/usr/bin/env bash
# Gives one real program a job in the current folder, and prints a result that is the same on every run.
set -euo pipefail
jobs=$(dirname "${BASH_SOURCE[0]}")
root=$jobs/../..

lines() { seq 400000 | awk '{ print ($1 * 7919) % 100003, $1 }'; }

case $1 in
    python3) PYTHONMALLOC=malloc python3 "$jobs/records.py" --pool ;;
    perl) perl "$jobs/words.pl" ;;
    sqlite3) sqlite3 :memory: <"$jobs/orders.sql" ;;
    gcc) gcc -O2 -S -I"$root/native/include" "$root/tests/programs/stress.c" -o - | sha256sum ;;
    g++) g++ -O1 -S "$jobs/containers.cpp" -o - | sha256sum ;;
    sort) lines | sort --parallel=4 --buffer-size=4M | sha256sum ;;
    xz) lines | xz -1 -T2 --block-size=1MiB | tee packed.xz | xz -d | sha256sum && sha256sum packed.xz ;;
    node) node "$jobs/buffers.js" ;;
    java) java "$jobs/Compress.java" ;;
    git)
        export GIT_CONFIG_GLOBAL=/dev/null GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@example.com,DATE=2000-01-01T00:00:00Z}
        git init --quiet --initial-branch=main
        for step in 1 2 3; do
            lines | sed "0~$((step * 1000))d" | split --lines=20000
            git add . && git commit --quiet --message="step $step"
        done
        git gc --quiet --aggressive && git fsck && git log --patch | sha256sum
        ;;
    dotnet)
        # Build servers would outlive the job, and would not be preloaded when they came from another.
        dotnet build "$root/managed/MallocShim.Core" --artifacts-path "$PWD" --disable-build-servers \
            --verbosity quiet -property:RunAnalyzers=false -property:"PathMap=$PWD=/artifacts" | grep -v Elapsed
        sha256sum bin/MallocShim.Core/debug/MallocShim.Core.dll
        ;;
    *) echo "run.sh: no job for '$1'" >&2 && exit 2 ;;
esac
