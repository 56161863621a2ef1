#!/usr/bin/env bash
# The front door for building and trying MallocShim. CMakeLists.txt describes the build itself.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

usage() {
    cat <<'END'
usage: ./build.sh [VERB]

  build                 fill dist/ with the headers, the libraries and the command (the default)
  demo                  show time and fragmentation for each policy, and write a page of heap maps
  pack                  also write the Debian package and the NuGet packages to dist/
  test [ARGS]           run all but the slow tests, or those that a --filter names; ARGS go to `dotnet test`
  test-slow [ARGS]      run the rest: packages, large programs, and every policy on every C library
  test-checked [ARGS]   run the C and C++ test programs on libraries that check their own invariants
  bench [SUITE]         measure the figures in docs/; `bench --help` lists the suites
  pictures              draw the pictures in docs/ again; needs chromium
  clean                 remove build/ and dist/
END
}

need() {
    command -v "$1" >/dev/null && return
    echo "build.sh: $1 is not on the PATH. Install $2." >&2
    exit 1
}

need_build_tools() {
    need dotnet "the .NET 10 SDK"
    need gcc "gcc (Debian: apt install gcc)"
    need cmake "CMake 3.21 or later (Debian: apt install cmake)"
    need make "make (Debian: apt install make)"
}

build() {
    need_build_tools
    run_cmake build/native -DMALLOCSHIM_DIST="$PWD/dist"
    add_musl build/native "$PWD/dist"
}

# Where glibc is the system's C library and musl-gcc is installed, links a build's core again, into DIST/musl.
add_musl() {
    local build=$1 dist=$2
    command -v musl-gcc >/dev/null && getconf GNU_LIBC_VERSION &>/dev/null || return 0
    run_cmake "$build-musl" -DCMAKE_C_COMPILER=musl-gcc -DMALLOCSHIM_COMMAND=OFF -DMALLOCSHIM_DIST="$dist/musl" \
        -DMALLOCSHIM_CORE_OBJECT="$PWD/$build/core.o"
}

run_cmake() {
    cmake -S . -B "$@" -DCMAKE_TARGET_MESSAGES=OFF --no-warn-unused-cli >/dev/null
    cmake --build "$1" -- --no-print-directory --silent
}

pack_deb() {
    if command -v dpkg-shlibdeps >/dev/null && command -v file >/dev/null && dpkg --status libc6 &>/dev/null; then
        cmake --build build/native --target mallocshim_deb -- --no-print-directory --silent
    else
        echo "build.sh: no .deb is written: that needs a Debian-based system with dpkg-dev and file installed." >&2
    fi
}

pack() {
    build
    pack_deb
    if [[ $(uname -m) == x86_64 ]] && command -v aarch64-linux-gnu-gcc >/dev/null; then
        run_cmake build/arm64 -DCMAKE_TOOLCHAIN_FILE=native/arm64.cmake
    fi
    rm -f dist/*.nupkg
    dotnet pack MallocShim.sln --nologo --verbosity quiet --property:PackageOutputPath="$PWD/dist"
}

# Runs the tests that a filter selects, unless the further arguments have a filter of their own.
run_tests() {
    local selection=(--filter "$1")
    shift
    [[ " $* " != *" --filter"* ]] || selection=()
    # The tests of the packages are slow ones.
    if [[ ${selection[*]} == *'!=Slow' ]]; then build; else pack; fi
    dotnet test MallocShim.sln --configuration Release "${selection[@]}" "$@"
}

test_checked() {
    # `dotnet test` takes one filter, so the caller's is joined to ours.
    local filter=TestCategory=Programs arguments=() dist=$PWD/build/checked/dist
    while (($#)); do
        case $1 in
            --filter) filter+="&(${2:?--filter needs an expression})"; shift ;;
            --filter[=:]*) filter+="&(${1#--filter?})" ;;
            *) arguments+=("$1") ;;
        esac
        shift
    done

    need_build_tools
    run_cmake build/checked -DMALLOCSHIM_CHECKED=ON -DMALLOCSHIM_COMMAND=OFF -DMALLOCSHIM_DIST="$dist"
    add_musl build/checked "$dist"
    DIST_UNDER_TEST=$dist dotnet test tests/MallocShim.Library.Tests --configuration Release \
        --filter "$filter" "${arguments[@]}"
}

benchmarks() {
    dotnet run --project tests/MallocShim.Benchmarks --configuration Release -- "$@"
}

verb=${1:-build}
shift || true
case $verb in
    build) build ;;
    demo) build; benchmarks demo ;;
    pack) pack ;;
    test) run_tests 'TestCategory!=Slow' "$@" ;;
    test-slow) run_tests TestCategory=Slow "$@" ;;
    test-checked) test_checked "$@" ;;
    bench) build; benchmarks "$@" ;;
    pictures) build; need chromium "Chromium (Debian: apt install chromium)"; docs/pictures.sh ;;
    clean) rm -rf build dist ;;
    help | -h | --help) usage ;;
    *)
        echo "build.sh: unknown verb '$verb'" >&2
        usage >&2
        exit 2
        ;;
esac
