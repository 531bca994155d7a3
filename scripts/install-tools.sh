#!/bin/sh
# Installs the outside tools that the tests use, where they are missing.
set -eu

missing=
PATH=$PATH:/usr/sbin:/sbin
for pair in gcc:gcc tshark:tshark sipp:sip-tester ip:iproute2 nft:nftables ffmpeg:ffmpeg espeak-ng:espeak-ng \
	ping:iputils-ping nghttp:nghttp2-client sngrep:sngrep; do
	command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
for pair in libopencore-amrnb.so.0:libopencore-amrnb0 libopencore-amrwb.so.0:libopencore-amrwb0 \
	libvo-amrwbenc.so.0:libvo-amrwbenc0 libcodec2.so.1.0:libcodec2-1.0; do
	ldconfig -p | grep -qF "${pair%%:*}" || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Install the equivalents of these Debian packages, then try again:$missing" >&2
	exit 1
fi
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
echo "Installing:$missing"
$sudo apt-get update -qq
# shellcheck disable=SC2086 # one word for each package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing
