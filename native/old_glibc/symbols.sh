#!/bin/sh
# usage: symbols.sh OBJDUMP JUMP OPTIONS LIBRARY... > symbols.s
#
# A linker binds each call to the newest version of a function, which an older glibc lacks. This writes a wrapper for
# each function whose newest version is above 2.28. The wrapper jumps, by the instruction JUMP, to the version that
# 2.28 had. The file OPTIONS gets the linker options that send calls to the wrappers. The linker drops those that a
# program does not call, which it would not do if they had the functions' own names.
set -eu
objdump=$1 jump=$2 options=$3
shift 3

"$objdump" --dynamic-syms "$@" | awk -v jump="$jump" -v options="$options" '
    $4 == ".text" && $(NF - 1) ~ /GLIBC_2\./ && $NF != "__libc_start_main" {
        version = $(NF - 1)
        gsub(/[()]/, "", version)
        split(version, numbers, ".")
        rank = numbers[2] * 100 + numbers[3]
        if (rank > 2800)
            is_recent[$NF] = 1
        else if (rank >= best_rank[$NF] + 0) {
            best_rank[$NF] = rank
            best[$NF] = version
        }
    }
    END {
        print "-Wl,--gc-sections" > options
        for (name in is_recent) {
            if (name in best) {
                wrapper = "__wrap_" name
                printf ".section .text.%s, \"ax\"\n.globl %s\n.hidden %s\n", name, wrapper, wrapper
                printf "%s: %s old.%s\n.symver old.%s, %s@%s\n", wrapper, jump, name, name, name, best[name]
                print "-Wl,--wrap=" name > options
            }
        }
        print ".section .note.GNU-stack, \"\""
    }'
