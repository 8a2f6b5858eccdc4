#!/usr/bin/env bash
# Checks the packages that packaging/release.sh has written to a folder, target/packages unless
# given. It needs qemu-user, and installs nothing outside a scratch folder.
set -euo pipefail
packages=$(realpath "${1:-$(dirname "$0")/../target/packages}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
(cd "$packages" && sha256sum --check --quiet SHA256SUMS)

# Runs an executable for a processor, with no path and nowhere to keep a cache.
bare() {
    local processor=${1%gc} emulator=()
    [ "$processor" = "$(uname -m)" ] || emulator=("$(command -v "qemu-$processor")")
    env -i PATH= TMPDIR=/dev/null "${emulator[@]}" "${@:2}"
}

for archive in "$packages"/*.tar.gz; do
    tar -xzf "$archive"
    folder=$(basename "$archive" .tar.gz)
    host=${folder##*-} lucid=$folder/bin/lucid
    headers=$(readelf --segments --sections "$lucid")
    [[ $headers != *INTERP* && $headers != *.symtab* ]]
    for file in man/man1/lucid.1.gz bash-completion/completions/lucid doc/pellucid/LICENSE; do
        test -s "$folder/share/$file"
    done
    grep -q '^==== cranelift-codegen ' "$folder/share/doc/pellucid/licences/README"
    for target in x86_64 aarch64 riscv64gc s390x; do
        bare "$host" "$lucid" build --target "$target" -e 'once(total(x))' -o sum
        test "$(seq 100 | bare "$target" ./sum)" = 5050
        test "$(stat -c %s sum)" -lt 2000000
        bare "$host" "$lucid" build --target "$target" -l -e "replace(line, 'a+', 'u')" -o pattern
        test "$(echo caat | bare "$target" ./pattern)" = cut
        # Every lucid writes the same bytes for a target.
        [ -e "first-$target" ] || cp pattern "first-$target"
        cmp pattern "first-$target"
    done
    echo "$folder: ok"
done

mkdir -p root/var/lib/dpkg
PATH=$PATH:/usr/sbin:/sbin dpkg --root="$scratch/root" --force-not-root --log=/dev/null \
    --install "$packages"/*.deb > /dev/null
test "$(echo 'a b' | bare "$(uname -m)" root/usr/bin/lucid -l -e 'field(line, 2)')" = b
echo 'x + 1' > old
root/usr/bin/lucomp old
test "$(echo 1 | root/usr/bin/luval old.i)" = 2
echo "the Debian package: ok"
