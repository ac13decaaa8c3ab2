#!/bin/sh
# Builds the disk, kernel and initrd that 'make test-vm' boots: Debian 12 as a
# cloud would offer it, with nothing of Berth's in it.
#
# Usage: vm-image.sh DIRECTORY
set -eu

[ "$(id -u)" = 0 ] || exec sudo "$0" "$@"
PATH=$PATH:/usr/sbin:/sbin
mkdir -p "$1"
out=$(cd "$1" && pwd)
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT

mmdebstrap --quiet --variant=apt --include="linux-image-cloud-amd64 systemd-sysv dbus udev cloud-init ifupdown isc-dhcp-client
	iproute2 openssh-server e2fsprogs procps curl ca-certificates git sudo nftables" bookworm "$root"
chmod 755 "$root"
echo 'datasource_list: [NoCloud]' >"$root/etc/cloud/cloud.cfg.d/99-test.cfg"
# Emulated, RSA host keys would take much of the boot.
echo 'ssh_genkeytypes: [ed25519]' >>"$root/etc/cloud/cloud.cfg.d/99-test.cfg"
echo '/dev/vda / ext4 defaults 0 0' >"$root/etc/fstab"
echo 'LANG=C.UTF-8' >"$root/etc/default/locale"
echo 'locale: C.UTF-8' >>"$root/etc/cloud/cloud.cfg.d/99-test.cfg"
: >"$root/etc/machine-id"
: >"$root/etc/resolv.conf"
echo '127.0.0.1 localhost' >"$root/etc/hosts"

cp "$root"/boot/vmlinuz-* "$out/kernel"
cp "$root"/boot/initrd.img-* "$out/initrd"
mke2fs -q -F -t ext4 -d "$root" "$out/disk.new" 3G
chmod 644 "$out"/*
mv "$out/disk.new" "$out/disk"
chown -R "${SUDO_UID:-0}" "$out"
