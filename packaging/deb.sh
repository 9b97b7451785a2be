#!/usr/bin/env bash
# Builds a Debian package, and prints its path: ./packaging/deb.sh [FOLDER [BINARY]]
# FOLDER is target/ by default. With BINARY, it packs that and compiles nothing.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../netns/prepare.sh"

[[ $# -le 2 && ${1:-} != -* ]] || die "usage: $0 [FOLDER [BINARY]]"
command -v dpkg-deb >/dev/null || die "this needs Debian or Ubuntu (elsewhere, use cargo install)"
folder=${1:-$checkout/target}
binary=${2:-$(build_francis)}
version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
root=$work/debian/francis
docs=$root/usr/share/doc/francis

install -D --strip "$binary" "$root/usr/bin/francis"
mkdir -p "$docs" "$root/DEBIAN" "$root/lib/systemd/system" "$root/usr/share/francis"
cp -r "$checkout"/{README.md,CONTRIBUTING.md,docs,examples} "$docs"
cat "$checkout"/LICENSE-{MIT,APACHE} >"$docs/copyright"
cp "$checkout/packaging/francis.lua" "$root/usr/share/francis"
cp "$checkout/packaging/francis-switch@.service" "$root/lib/systemd/system"
while read -r shell path; do
  mkdir -p "$(dirname "$root/usr/share/$path")"
  "$binary" completions "$shell" >"$root/usr/share/$path"
done <<END
bash bash-completion/completions/francis
zsh zsh/vendor-completions/_francis
fish fish/vendor_completions.d/francis.fish
END
chmod -R u+w,go=rX "$root"

# dpkg-shlibdeps works only in a source package.
echo "Source: francis" >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/francis/usr/bin/francis | cut -d= -f2-)
recommended=$(printf '%s, ' "${lab_packages[@]}")
cat >"$root/DEBIAN/control" <<END
Package: francis
Version: $version
Architecture: $architecture
Maintainer: The francis developers <root@localhost>
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: $libraries
Recommends: ${recommended%, }
Suggests: frr, tshark
Section: net
Priority: optional
Description: software switch in XDP, and a network testbed built from it
 Builds a data centre of real Linux hosts on one machine, with shaped links,
 faults and experiments, or runs one switch on a server's own interfaces.
END

mkdir -p "$folder"
package=francis_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z4 --build "$root" "$work/$package" >&2
mv "$work/$package" "$folder"
echo "$folder/$package"
