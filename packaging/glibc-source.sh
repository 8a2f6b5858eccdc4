#!/usr/bin/env bash
# Fetches the source of the C library that each C compiler links, as the distribution built it, and
# prints its version. The LGPL asks that it be offered with any executable that holds the library.
set -euo pipefail
folder=${1:?usage: packaging/glibc-source.sh FOLDER CC...}
shift

# A library for another processor is repackaged, and says what it was built from.
version_linked_by() {
    local library package
    library=$(realpath "$("$1" -print-file-name=libc.a)")
    package=$(dpkg-query --search "$library" | cut -d : -f 1,2 | sed 's/: .*//')
    # shellcheck disable=SC2016 # These are dpkg's variables.
    dpkg-query --show --showformat '${source:Package} (= ${source:Version}), ${Built-Using}' "$package" |
        grep --only-matching --perl-regexp '\bglibc \(= \K[^)]+' || {
        echo "glibc-source.sh: $package does not say which glibc it was built from" >&2
        return 2
    }
}

versions=$(for compiler in "$@"; do version_linked_by "$compiler" || exit; done | sort --unique)
state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
mkdir -p "$state/lists/partial" "$folder"

# The system seldom lists sources, so apt gets lists of its own, from wherever libc6-dev comes.
apt-cache madison libc6-dev | awk -F ' *[|] *' '$3 ~ /Packages$/ {
    split($3, word, " "); sub("/", " ", word[2]); print "deb-src", word[1], word[2] }' |
    sort --unique > "$state/sources.list"
apt=(apt-get -qq -o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update >&2
cd "$folder"
for version in $versions; do
    if [ ! -e "glibc_$version.dsc" ] && ! "${apt[@]}" source --download-only "glibc=$version" >&2; then
        echo "glibc-source.sh: apt has no source for glibc $version. Put its .dsc file, and the files" \
            "that it lists, in $folder; Debian keeps every version at snapshot.debian.org" >&2
        exit 2
    fi
    sed -n '/^Checksums-Sha256:/,/^[^ ]/s/^ \([0-9a-f]*\) [0-9]* /\1  /p' "glibc_$version.dsc" |
        sha256sum --check --quiet >&2
    echo "$version"
done
