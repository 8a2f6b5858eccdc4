#!/usr/bin/env bash
# Checks the packages that packaging/release.sh has written to a folder, target/packages unless
# given. It needs qemu-user and lintian, and installs nothing outside a scratch folder.
set -euo pipefail
packages=$(realpath "${1:-$(dirname "$0")/../target/packages}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'echo "release.sh: line $LINENO failed: $BASH_COMMAND" >&2' ERR
cd "$scratch"
(cd "$packages" && sha256sum --check --quiet SHA256SUMS)

# Runs an executable for a processor or a triple, with no path and nowhere to keep a cache.
bare() {
    local processor=${1%%-*} emulator=()
    processor=${processor%gc}
    [ "$processor" = "$(uname -m)" ] || emulator=("$(command -v "qemu-$processor")")
    env -i PATH= TMPDIR=/dev/null "${emulator[@]}" "${@:2}"
}

for archive in "$packages"/*.tar.gz; do
    [[ $archive != *-source.tar.gz ]] || continue
    tar -xzf "$archive"
    folder=$(basename "$archive" .tar.gz)
    host=${folder##*-} lucid=$folder/bin/lucid
    headers=$(readelf --segments --sections "$lucid")
    [[ $headers != *INTERP* && $headers != *.symtab* ]]
    for file in man/man1/lucid.1.gz bash-completion/completions/lucid pellucid/vim/syntax/lucid.vim \
        doc/pellucid/{LICENSE,licences/{LGPL-2.1,Unicode,musl,glibc-versions}}; do
        test -s "$folder/share/$file"
    done
    for crate in cranelift-codegen encoding_rs lsp-server parquet arrow-ipc snap zstd-sys; do
        grep -q "^==== $crate " "$folder/share/doc/pellucid/licences/README"
    done
    carried=$(bare "$host" "$lucid" targets | awk '$2 == "ready" { print $1 }' | xargs)
    [[ $carried == *"$host-unknown-linux-gnu"* && $carried == *-musl* ]]
    for target in $carried; do
        bare "$host" "$lucid" build --target "$target" -e 'once(total(x))' -o sum
        test "$(seq 100 | bare "$target" ./sum)" = 5050
        bare "$host" "$lucid" build --target "$target" -l -e "replace(line, 'a+', 'u')" -o pattern
        test "$(echo caat | bare "$target" ./pattern)" = cut
        # A program carries only the parts of the runtime that it needs.
        test $(($(stat -c %s pattern) - $(stat -c %s sum))) -gt 400000
        [[ $target == *-gnu ]] || if grep -q GLIBC_ sum; then exit 1; fi
        # Every lucid writes the same bytes for a target.
        [ -e "first-$target" ] || cp pattern "first-$target"
        cmp pattern "first-$target"
    done
    echo "$folder: ok, with $carried"
done

python3 -m venv python
python/bin/pip install --quiet --disable-pip-version-check --no-deps --no-index --find-links "$packages" pellucid
test "$(python/bin/lucid -n 1 -e '6 * 7')" = 42
test -s python/lib/*/site-packages/pellucid-*.dist-info/licenses/LGPL-2.1
echo "the wheel: ok"

mkdir -p root/var/lib/dpkg
PATH=$PATH:/usr/sbin:/sbin dpkg --root="$scratch/root" --force-not-root --log=/dev/null \
    --install "$packages"/*.deb > /dev/null
test "$(echo 'a b' | bare "$(uname -m)" root/usr/bin/lucid -l -e 'field(line, 2)')" = b
echo 'x + 1' > old
root/usr/bin/lucomp old
test "$(echo 1 | root/usr/bin/luval old.i)" = 2
lintian --fail-on error,warning "$packages"/*.deb
echo "the Debian package: ok"

if ! compgen -G "$packages/*-source.tar.gz" > /dev/null; then
    echo "there are no sources, so this is a trial and must not be published"
    exit
fi
# The LGPL's terms: the source of each C library that is linked in, and all that is linked with it.
tar -xf "$packages"/*-glibc-source.tar
while read -r version; do
    test -s pellucid-*-glibc-source/"glibc_$version.dsc"
done < root/usr/share/doc/pellucid/licences/glibc-versions
mkdir ours
tar -xzf "$packages"/*-source.tar.gz --strip-components=1 -C ours
(cd ours && CARGO_HOME=$scratch/cargo cargo metadata --offline --locked --format-version 1 > /dev/null)
echo "the sources: ok"
