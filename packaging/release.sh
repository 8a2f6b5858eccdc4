#!/usr/bin/env bash
# Builds a release: for each processor an archive that holds one static `lucid`, which carries the
# runtime images of every target, and a Python wheel of it; a Debian package for this machine; the
# sources that the LGPL asks for; and their checksums.
set -euo pipefail
umask 022

all=(x86_64 aarch64 riscv64gc s390x)
# Rust has no standard library for musl on s390x.
images=({x86_64,aarch64,riscv64gc,s390x}-unknown-linux-gnu {x86_64,aarch64,riscv64gc}-unknown-linux-musl)
usage="usage: packaging/release.sh [--profile dist|release] [--out FOLDER] [--no-sources]
    [--without TRIPLE]... [PROCESSOR...]

Builds lucid for this machine and for each PROCESSOR named, or else for all of: ${all[*]}.
With the release profile lucid is quicker to build and slower to compile; its runtimes are the same.
Each lucid carries the image of every target but those named by --without.
The folder is target/packages unless given. A release without its sources must not be published."

fail() {
    echo "release.sh: $1" >&2
    exit 2
}

repository=$(cd "$(dirname "$0")/.." && pwd)
profile=dist out='' chosen=() has_sources=true
while [ $# -gt 0 ]; do
    case $1 in
        --profile) profile=${2:?$usage} && shift ;;
        --out) out=$(realpath -m -- "${2:?$usage}") && shift ;;
        --no-sources) has_sources=false ;;
        --without) mapfile -t images < <(printf '%s\n' "${images[@]}" | grep -vxF -- "${2:?$usage}") && shift ;;
        -h | --help) echo "$usage" && exit ;;
        x86_64 | aarch64 | riscv64gc | s390x) chosen+=("$1") ;;
        *) fail "what is \`$1\`?"$'\n'"$usage" ;;
    esac
    shift
done
[ ${#chosen[@]} -gt 0 ] || chosen=("${all[@]}")
cd "$repository"

host=$(rustc --print host-tuple)
native=${host%%-*}

triple() {
    echo "$1-unknown-linux-gnu"
}

# Takes a processor or a triple.
c_compiler() {
    local processor=${1%%-*}
    if [ "$processor" = "$native" ]; then echo cc; else echo "${processor%gc}-linux-gnu-gcc"; fi
}

# Says at once what is missing, and not after the first hour.
check_tools() {
    local tool target
    [ "$host" = "$(triple "$native")" ] || fail "a release is built with a GNU toolchain, not $host"
    for tool in git jq python3 dpkg-deb gzip tar sha256sum; do
        command -v "$tool" > /dev/null || fail "\`$tool\` was not found"
    done
    [ -s /usr/share/doc/musl/copyright ] || fail "musl's notices are missing: run \`apt-get install musl\`"
    for target in "${linked[@]}"; do
        [[ $("$(c_compiler "$target")" -print-file-name=libc.a 2> /dev/null) == /* ]] ||
            fail "$target has no C compiler or no C library; docs/targets.md names the packages"
        [ -d "$(rustc --print target-libdir --target "$target")" ] ||
            fail "run \`rustup target add $target\` first"
    done
}

# Builds lucid for a processor, and copies it to a file.
build() {
    local options=(--locked --profile "$profile" --package pellucid --bin lucid) folder=$built
    if [ "$1" != "$native" ]; then
        options+=(--target "$(triple "$1")" --config "target.$(triple "$1").linker='$(c_compiler "$1")'")
        folder+=/$(triple "$1")
    fi
    # Only the last link has to know that it is static, so the crates are shared with other builds.
    PELLUCID_IMAGES=${images[*]} PELLUCID_RUNTIME_FOLDER=$built/runtimes \
        cargo rustc "${options[@]}" -- -C target-feature=+crt-static -C relocation-model=static
    install -D "$folder/$profile/lucid" "$2"
}

# The crates whose code is in lucid or in its runtimes: a name, a licence and a folder on each line.
crates() {
    local used
    used=$(cargo tree --locked --package pellucid --package pellucid-runtime "${features[@]}" \
        --edges normal,no-proc-macro --prefix none \
        --format '{p}' "${targets[@]}" | cut -d ' ' -f 1,2)
    jq --raw-output --arg used "$used" '($used | split("\n")) as $used | .packages[]
        | select(.source != null) | "\(.name) v\(.version)" as $name | select($used | index($name))
        | [$name, .license, (.manifest_path | rtrimstr("/Cargo.toml"))] | @tsv' <<< "$metadata" | sort
}

licences() {
    local name licence folder file
    cat packaging/notices.txt
    crates | while IFS=$'\t' read -r name licence folder; do
        printf '\n\n==== %s: %s\n' "$name" "$licence"
        # A crate that wraps a C library has that library's notices a folder down.
        find "$folder" -maxdepth 2 -type f -iregex '.*/\(\(un\)?licen[cs]e\|copy\(ing\|right\)\|notice\)[^/]*' |
            sort | while read -r file; do
            printf '\n---- %s\n\n' "${file#"$folder"/}"
            cat "$file"
        done
    done
}

# Writes what is the same for every processor, as it would lie under /usr.
write_common() {
    local lucid=$1 share=$2/share doc=$2/share/doc/pellucid
    mkdir -p "$2/bin" "$doc/licences" \
        "$share"/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
    ln -s lucid "$2/bin/lucomp"
    ln -s lucid "$2/bin/luval"
    "$lucid" man | gzip -9n > "$share/man/man1/lucid.1.gz"
    ln -s lucid.1.gz "$share/man/man1/lucomp.1.gz"
    ln -s lucid.1.gz "$share/man/man1/luval.1.gz"
    "$lucid" completions bash > "$share/bash-completion/completions/lucid"
    "$lucid" completions zsh > "$share/zsh/vendor-completions/_lucid"
    "$lucid" completions fish > "$share/fish/vendor_completions.d/lucid.fish"
    mkdir -p "$share/pellucid"
    cp -r packaging/{vim,textmate} "$share/pellucid"
    cp -r README.md LICENSE docs examples "$doc"
    licences > "$doc/licences/README"
    cp "$(rustc --print sysroot)/share/doc/rust/COPYRIGHT-library.html" "$doc/licences/rust.html"
    cp /usr/share/doc/libc6/copyright "$doc/licences/glibc"
    cp /usr/share/doc/musl/copyright "$doc/licences/musl"
    cp /usr/share/doc/libgcc-s1/copyright "$doc/licences/libgcc"
    cp /usr/share/common-licenses/{LGPL-2.1,GPL-3,Apache-2.0} "$doc/licences"
    cp "$(crates | awk -F '\t' '/^regex-syntax / { print $3 }')/src/unicode_tables/LICENSE-UNICODE" \
        "$doc/licences/Unicode"
    echo "$glibc_versions" > "$doc/licences/glibc-versions"
}

# Writes a folder of the scratch folder as an archive, the same bytes each time.
archive() {
    tar --create --directory "$scratch" --sort=name --owner=0 --group=0 --numeric-owner \
        --mtime="@$SOURCE_DATE_EPOCH" "$1"
}

# What it takes to link lucid, and the images in it, with another C library.
write_sources() {
    local ours=pellucid-$version-source theirs=pellucid-$version-glibc-source compilers=() target
    git diff --quiet HEAD || fail "the source archive is of the last commit, so commit the changes first"
    for target in "${linked[@]}"; do
        [[ $target != *-gnu ]] || compilers+=("$(c_compiler "$target")")
    done
    glibc_versions=$(packaging/glibc-source.sh "$built/glibc-source" "${compilers[@]}")
    cp -r "$built/glibc-source" "$scratch/$theirs"
    archive "$theirs" > "$scratch/out/$theirs.tar"
    git archive --prefix="$ours/" HEAD | tar --extract --directory "$scratch"
    mkdir -p "$scratch/$ours/.cargo"
    (cd "$scratch/$ours" && cargo vendor --locked 2> /dev/null >> .cargo/config.toml) ||
        fail "\`cargo vendor\` could not fetch the crates"
    archive "$ours" | gzip -n > "$scratch/out/$ours.tar.gz"
}

debian_package() {
    local root=$scratch/debian doc=$scratch/debian/usr/share/doc/pellucid architecture
    architecture=$(dpkg --print-architecture)
    mkdir -p "$root/DEBIAN"
    cp -a "$1" "$root/usr"
    # Debian keeps the usual licences in one place.
    {
        sed '/^ *Apache License$/,$d' LICENSE
        printf 'The Apache License 2.0 and the GNU licences are in /usr/share/common-licenses: see\n'
        printf '/usr/share/common-licenses/%s\n' Apache-2.0 LGPL-2.1 GPL-3
        echo && cat packaging/notices.txt
    } > "$doc/copyright"
    gzip -9n < packaging/changelog > "$doc/changelog.gz"
    install -D -m 644 packaging/lintian-overrides "$root/usr/share/lintian/overrides/pellucid"
    {
        cat packaging/control
        echo "Version: $version"
        echo "Architecture: $architecture"
        echo "Installed-Size: $(du -sk "$root/usr" | cut -f 1)"
        ! $has_sources || echo "Built-Using: $(xargs printf 'glibc (= %s)\n' <<< "$glibc_versions" | paste -sd ,)"
    } > "$root/DEBIAN/control"
    (cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum) > "$root/DEBIAN/md5sums"
    dpkg-deb --root-owner-group --build "$root" "$scratch/out/pellucid_${version}_$architecture.deb"
}

linked=("$host" "${images[@]}" "${chosen[@]/%/-unknown-linux-gnu}")
check_tools
# The runtime has these only where it is built for programs.
targets=() features=(--features pellucid-runtime/executable)
for target in "${linked[@]}"; do targets+=(--target "$target"); done
metadata=$(cargo metadata --locked --format-version 1 "${features[@]}" "${targets[@]/#--target/--filter-platform}")
built=$(jq --raw-output .target_directory <<< "$metadata")
version=$(jq --raw-output '.packages[] | select(.name == "pellucid") | .version' <<< "$metadata")
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2> /dev/null || date +%s)}
export SOURCE_DATE_EPOCH
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/out"
grep -q "^pellucid ($version) " packaging/changelog || fail "packaging/changelog has no entry for $version"
glibc_versions='not recorded, since this is a trial build'
! $has_sources || write_sources

# This machine's comes first, since it writes the manual page and the completions.
for processor in "$native" "${chosen[@]}"; do
    name=pellucid-$version-$processor
    [ ! -d "$scratch/$name" ] || continue
    build "$processor" "$scratch/$name/bin/lucid"
    [ -d "$scratch/common" ] || write_common "$scratch/$name/bin/lucid" "$scratch/common"
    cp -a "$scratch/common/." "$scratch/$name"
    archive "$name" | gzip -n > "$scratch/out/$name.tar.gz"
    python3 packaging/python/build_wheel.py --licences "$scratch/common/share/doc/pellucid/licences" \
        "$scratch/$name/bin/lucid" "$scratch/out"
done
debian_package "$scratch/pellucid-$version-$native"

sums=$(cd "$scratch/out" && sha256sum -- *)
mkdir -p "${out:=$built/packages}"
cp "$scratch"/out/* "$out"
tee "$out/SHA256SUMS" <<< "$sums"
echo "The release is in $out"
