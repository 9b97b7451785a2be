#!/usr/bin/env bash
# Runs a command as root under another kernel, in QEMU, and exits with the command's status:
#
#   sudo ./tests/guest.sh SERIES [--append KERNEL_OPTIONS] [--cards] -- COMMAND...
#   sudo ./tests/guest.sh SERIES      only downloads the kernel
#
# SERIES is that of a Debian kernel, such as 6.1. It is unpacked into target/kernels, and never installed.
# The guest sees this machine's files read-only, has /run and /tmp of its own, and has no network.
# --cards adds two virtio-net cards and two e1000e cards, each cabled to the other of its kind.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../netns/prepare.sh"

require_root
series=${1:?give a kernel series, such as 6.1}
shift
kernel=$checkout/target/kernels/$series
seconds=900

newest_package() {
  apt-cache pkgnames "linux-image-$series." |
    { grep -E "^linux-image-[0-9.]+(-[0-9]+|\+deb[0-9]+)-amd64$" || true; } | sort -V | tail -n 1
}

# The first stage of the boot: it mounts this machine's files, and runs the job among them.
write_init() {
  cat <<'INIT'
#!/busybox sh
/busybox mkdir /bin /host
/busybox --install -s /bin
for module in $(cat /modules/order); do insmod "/modules/$module"; done
options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$options,ro,cache=loose" host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t cgroup2 cgroup2 /host/sys/fs/cgroup
mount -t devtmpfs dev /host/dev
ln -s /proc/self/fd /host/dev/fd
mount -t tmpfs run /host/run
mkdir /host/run/job
mount -t 9p -o "$options" job /host/run/job
cp /busybox /host/run/busybox
exec switch_root /host /bin/bash /run/job/run
INIT
}

fetch_kernel() {
  local draft=$kernel.new package release module name
  runuser -u "$(builder)" -- mkdir -p "${kernel%/*}"
  rm -rf "$draft" && mkdir -p "$draft/initramfs/modules"
  package=$(newest_package)
  # Debian removes old point versions, so an old package list names files that are gone.
  if [[ -z $package ]] || ! (cd "$draft" && apt-get download -qq "$package" 2>/dev/null); then
    apt-get update -qq || true
    package=$(newest_package)
    [[ -n $package ]] || die "apt knows no Debian kernel of the series $series (Debian 12 has 6.1 and 6.12)"
    (cd "$draft" && apt-get download -qq "$package") || die "cannot download $package"
  fi
  dpkg-deb --fsys-tarfile "$draft"/*.deb |
    tar -xC "$draft" --exclude={sound,gpu,media,wireless,infiniband,scsi,usb,staging}
  rm "$draft"/*.deb
  [[ -d $draft/lib ]] || ln -s usr/lib "$draft/lib"
  release=${package#linux-image-}
  mv "$draft/boot/vmlinuz-$release" "$draft/vmlinuz"
  depmod -b "$draft" "$release"
  modprobe -d "$draft" -S "$release" --show-depends -a virtio_pci 9pnet_virtio 9p |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    name=$(basename "$module" .xz)
    xz -dcf "$module" >"$draft/initramfs/modules/$name"
    echo "$name" >>"$draft/initramfs/modules/order"
  done
  cp /bin/busybox "$draft/initramfs"
  write_init | install -m 755 /dev/stdin "$draft/initramfs/init"
  (cd "$draft/initramfs" && find . | cpio --quiet -o -H newc) >"$draft/initrd"
  chown -R "$(builder)" "$draft"
  mv "$draft" "$kernel"
}

install_missing qemu-system-x86 busybox-static kmod cpio xz-utils
[[ -d $kernel ]] || fetch_kernel
(($#)) || exit 0

append='' cards=()
while [[ ${1:?give a command after --} != -- ]]; do
  case $1 in
    --append) append=$2 && shift ;;
    --cards)
      for n in 0 1 2 3; do
        models=(virtio-net-pci e1000e)
        cards+=(-netdev "hubport,id=card$n,hubid=$((n / 2))")
        cards+=(-device "${models[n / 2]},netdev=card$n,mac=52:54:00:00:00:0$n,romfile=")
      done
      ;;
    *) die "no option $1" ;;
  esac
  shift
done
shift

job=$(mktemp -d)
trap 'rm -rf "$job"' EXIT
{
  echo "export PATH=${PATH@Q} HOME=/tmp LANG=C.UTF-8 checkout=${checkout@Q} kernel=${kernel@Q}"
  cat <<'JOB'
exec </dev/null >/run/job/output 2>&1
# The checkout may lie under /tmp, so it is put back over the new one.
mkdir /run/checkout && mount --bind "$checkout" /run/checkout
mount -t tmpfs tmp /tmp && mkdir -p "$checkout" && mount --move /run/checkout "$checkout"
mkdir /run/bin
printf '#!/bin/sh\nexec /sbin/modprobe -d %q "$@"\n' "$kernel" >/run/bin/modprobe
chmod +x /run/bin/modprobe
echo /run/bin/modprobe >/proc/sys/kernel/modprobe
PATH=/run/bin:$PATH
modprobe -a tun virtio_net e1000e
cd "$checkout"
JOB
  echo "${*@Q}"
  echo 'echo $? >/run/job/status; exec /run/busybox poweroff -f'
} >"$job/run"
touch "$job/output"

# Emulation in software works everywhere, so tests in a guest check function, and never speed.
# With norandmaps, QEMU translates a program once and not for each process, which is three times faster.
# With -icount, the guest's clock counts its instructions, so a busy machine makes nothing in it time out.
timeout "$seconds" qemu-system-x86_64 -accel tcg -icount shift=0 -cpu qemu64 -m 3G -no-reboot \
  -nodefaults -display none -nic none -serial "file:$job/console" "${cards[@]}" \
  -kernel "$kernel/vmlinuz" -initrd "$kernel/initrd" \
  -append "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable init_on_alloc=0 norandmaps net.ifnames=0 $append" \
  -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
  -virtfs "local,path=$job,mount_tag=job,security_model=none" 2>"$job/qemu" &
qemu=$!
trap 'kill "$qemu" 2>/dev/null || true; rm -rf "$job"' EXIT
tail -n +1 -s 0.2 -f --pid "$qemu" "$job/output"
[[ -s $job/status ]] || die "the guest crashed, or took over $seconds s: $(tail -n 40 "$job/qemu" "$job/console")"
exit "$(<"$job/status")"
