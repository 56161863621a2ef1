#!/usr/bin/env bash
# Unpacks an older and a newer glibc into build/, where the tests look for them. It changes nothing outside that folder.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# glibc 2.28, with its headers, from conda-forge's sysroot. A thread needs libgcc_s to exit, and Debian's is too new.
unpack_older() {
    local target=$PWD/build/glibc-2.28 state=$PWD/build/glibc-conda
    [[ -d $target ]] && return
    if ! command -v micromamba >/dev/null; then
        echo "unpack-glibc.sh: micromamba is not on the PATH, and glibc 2.28 comes from conda-forge." >&2
        exit 1
    fi

    rm -rf "$state"
    micromamba create --yes --quiet --root-prefix "$state/root" --prefix "$state/environment" --always-copy \
        --override-channels --channel conda-forge "sysroot_linux-$(uname -m | sed s/x86_//)=2.28" libgcc
    cp "$state"/environment/lib/libgcc_s.so.1 "$state"/environment/*-conda-linux-gnu/sysroot/lib64/
    mv "$state"/environment/*-conda-linux-gnu/sysroot "$target"
    rm -rf "$state"
}

unpack_older

# Debian 13's glibc comes from the source that apt already uses for Debian, and apt checks its signature.
suite=trixie
target=$PWD/build/glibc
state=$PWD/build/glibc-apt
[[ -d $target ]] && exit

private_apt() {
    apt-get --quiet -o Dir::State::Lists="$state/lists" -o Dir::State::status="$state/status" \
        -o Dir::Cache="$state/cache" "$@"
}

# The label tells the main archive from those for security updates and backports.
debian_address() {
    # shellcheck disable=SC2016 # apt expands this.
    "$1" indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

rm -rf "$state"
mkdir -p "$state"/{lists/partial,cache,no-sources}
touch "$state/status"

# apt knows a source's label only from its lists, which an image may have deleted.
address=$(debian_address apt-get)
if [[ -z $address ]]; then
    private_apt update
    address=$(debian_address private_apt)
fi
if [[ -z $address ]]; then
    echo "unpack-glibc.sh: apt has no source for Debian's main archive." >&2
    exit 1
fi

echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg target=Packages] $address $suite main" \
    >"$state/sources.list"
only_the_suite=(-o Dir::Etc::SourceList="$state/sources.list" -o Dir::Etc::SourceParts="$state/no-sources")
private_apt "${only_the_suite[@]}" --error-on=any update
(cd "$state" && private_apt "${only_the_suite[@]}" download libc6)

# The folder appears whole or not at all.
dpkg-deb --extract "$state"/libc6_*.deb "$state/root"
mv "$state"/root/usr/lib/*-linux-gnu "$target"
rm -rf "$state"
