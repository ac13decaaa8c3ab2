# Installs Node's long-term release in /usr/local. A distribution's own is often too old for today's tools.
set -eu
case $(uname -m) in
x86_64) platform=linux-x64 ;;
*) platform=linux-arm64 ;;
esac
release=https://nodejs.org/dist/latest-v24.x
cd "$(mktemp -d)"
trap 'rm -rf "$PWD"' EXIT

curl -fsS --connect-timeout 20 "$release/SHASUMS256.txt" | grep -- "-$platform.tar.gz\$" >checksum
archive=$(cut -d ' ' -f 3 checksum)
curl -fsS --output "$archive" "$release/$archive"
sha256sum --check checksum
sudo tar -xzf "$archive" -C /usr/local --strip-components=1 --no-same-owner --no-overwrite-dir --exclude='*/CHANGELOG.md'
node --version
