#!/usr/bin/env bash
# usage: service.sh SERVICE ARGUMENT [NAME=VALUE]...
# Runs a service under load in the current folder, with those variables, and prints its peak and final resident MiB.
#   redis LOAD        LOAD is a shell command that writes Redis's commands
#   redis-lru LOAD    the same, for a server that evicts beyond 100 MiB
#   python PYTHON     runs cache.py with that interpreter
#   rocksdb SECONDS   reads and writes a database for so long
set -euo pipefail
service=$1 argument=$2
shift 2
variables=("$@")

report() {
    awk '$1 == "VmHWM:" { print "peak", $2 / 1024 } $1 == "VmRSS:" { print "final", $2 / 1024 }' "$@"
}

run_redis() {
    env "${variables[@]}" redis-server --port 0 --unixsocket socket --save '' "$@" >log &
    trap 'kill $! 2>/dev/null || true' EXIT
    until redis-cli -s socket ping &>/dev/null; do
        kill -0 $!
        sleep 0.05
    done
    bash -c "$argument" | redis-cli -s socket --pipe >&2
    report "/proc/$!/status"
    redis-cli -s socket shutdown nosave
    wait $!
}

run_rocksdb() {
    local options=(--db=db --num=1000000 --value_size=400 --compression_type=none --write_buffer_size=$((8 << 20)))
    rm -rf db
    db_bench "${options[@]}" --benchmarks=fillseq &>log
    env "${variables[@]}" db_bench "${options[@]}" --use_existing_db --benchmarks=readwhilewriting --threads=16 \
        --cache_size=$((128 << 20)) --benchmark_write_rate_limit=$((4 << 20)) --duration=$((argument + 2)) &>log &
    sleep "$argument"
    report "/proc/$!/status"
    wait $!
    rm -rf db
}

case $service in
    redis) run_redis ;;
    redis-lru) run_redis --maxmemory 100mb --maxmemory-policy allkeys-lru ;;
    python) env "${variables[@]}" "$argument" "$(dirname "$0")/cache.py" | report ;;
    rocksdb) run_rocksdb ;;
    *)
        echo "service.sh: unknown service '$service'" >&2
        exit 2
        ;;
esac
