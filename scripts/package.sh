#!/bin/sh
# Packs a tree that "make install" has filled into an archive and, for Linux, a .deb.
#
# Usage: package.sh TREE VERSION OS ARCH
set -eu
tree=$1 version=$2 os=$3 arch=$4
name=berth_${version}_${os}_$arch
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022

mkdir "$work/$name"
cp -R "$tree"/. README.md docs deploy "$work/$name"
tar -C "$work" --owner=0 --group=0 -czf "dist/$name.tar.gz" "$name"
[ "$os" = linux ] || exit 0

deb=$work/deb
mkdir -p "$deb/usr/share/doc"
cp -R "$tree"/. "$deb/usr"
cp -R docs "$deb/usr/share/doc/berth"
cp -R deploy/debian "$deb/DEBIAN"
install -D -m 644 deploy/berth.service "$deb/lib/systemd/system/berth.service"
install -D -m 640 deploy/berth.env "$deb/etc/berth/berth.env"
# Debian's versions start with a digit, which a commit's name may not.
case $version in
v[0-9]*) version=${version#v} ;;
*) version=0~$version ;;
esac
sed -i "s/@VERSION@/$version/; s/@ARCH@/$arch/" "$deb/DEBIAN/control"
dpkg-deb --root-owner-group -Zgzip -z6 --build "$deb" "dist/$name.deb"
