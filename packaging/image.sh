#!/usr/bin/env bash
# Builds an OCI image from this machine's own files, and prints its path: ./packaging/image.sh [FOLDER [BINARY]]
# FOLDER is target/ by default. With BINARY, it packs that and compiles nothing.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../netns/prepare.sh"

# With these, the same image serves as a host.
tools=(sh sleep cat ip ethtool ping iperf3)

[[ $# -le 2 && ${1:-} != -* ]] || die "usage: $0 [FOLDER [BINARY]]"
PATH=$PATH:/usr/sbin:/sbin
for tool in "${tools[@]}"; do
  type -P "$tool" >/dev/null || die "$tool is missing (on Debian, run: sudo apt-get install iproute2 ethtool iputils-ping iperf3)"
done
folder=${1:-$checkout/target}
binary=${2:-$(build_francis)}
version=$("$binary" --version | cut -d' ' -f2)
architecture=$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
root=$work/root
image=$work/image

# Stores standard input as a blob, and prints its descriptor. $1 is its media type, and $2 any more keys.
add_blob() {
  local hash
  cat >"$work/blob"
  hash=$(sha256sum <"$work/blob" | cut -d' ' -f1)
  mv "$work/blob" "$image/blobs/sha256/$hash"
  printf '{"mediaType":"application/vnd.oci.image.%s","digest":"sha256:%s","size":%s%s}' \
    "$1" "$hash" "$(stat -c %s "$image/blobs/sha256/$hash")" "${2:-}"
}

hash_in() {
  grep -oE '[0-9a-f]{64}' <<<"$1"
}

# The same files always give the same archive.
pack() {
  tar --create --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 --directory "$@"
}

mkdir -p "$root"/{etc/francis,run,usr/share/doc/francis} "$image/blobs/sha256"
mkdir -m 1777 "$root/tmp"
install -D --strip "$binary" "$root/bin/francis"
for tool in "${tools[@]}"; do install "$(type -P "$tool")" "$root/bin/$tool"; done
ldd "$root"/bin/* | sed -n 's|^\t[^/]*\(/.*\) (0x.*|\1|p' | sort -u | while read -r library; do
  install -D "$library" "$root$library"
done
echo 'root:x:0:0::/:/bin/sh' >"$root/etc/passwd"
cat "$checkout"/LICENSE-{MIT,APACHE} >"$root/usr/share/doc/francis/copyright"

layer=$(pack "$root" . | add_blob layer.v1.tar)
config=$(
  add_blob config.v1+json <<END
{"architecture":"$architecture","os":"linux","rootfs":{"type":"layers","diff_ids":["sha256:$(hash_in "$layer")"]},
"config":{"Env":["PATH=/bin"],"Cmd":["francis","switch","--wait","--config","/etc/francis/switch.yaml"]}}
END
)
manifest=$(
  add_blob manifest.v1+json ",\"annotations\":{\"org.opencontainers.image.ref.name\":\"francis:$version\"}" <<END
{"schemaVersion":2,"mediaType":"application/vnd.oci.image.manifest.v1+json","config":$config,"layers":[$layer]}
END
)
echo '{"imageLayoutVersion":"1.0.0"}' >"$image/oci-layout"
echo "{\"schemaVersion\":2,\"manifests\":[$manifest]}" >"$image/index.json"
# Docker reads this file in place of the index.
cat >"$image/manifest.json" <<END
[{"Config":"blobs/sha256/$(hash_in "$config")","RepoTags":["francis:$version"],"Layers":["blobs/sha256/$(hash_in "$layer")"]}]
END

mkdir -p "$folder"
archive=francis_${version}_$architecture.oci.tar
pack "$image" blobs index.json manifest.json oci-layout >"$work/$archive"
mv "$work/$archive" "$folder"
echo "$folder/$archive"
