#!/bin/sh
# Installs the outside tools that the tests use, where they are missing. With "peers", also those that `make bench` compares with.
set -eu
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin:$PWD/bin/tools

missing= servers= peers=
[ "${1:-}" != peers ] || peers="rtpengine:rtpengine-daemon"
for pair in $peers curl:curl groff:groff-base gcc:gcc tshark:tshark sipp:sip-tester ip:iproute2 nft:nftables ffmpeg:ffmpeg espeak-ng:espeak-ng ping:iputils-ping \
	nghttp:nghttp2-client sngrep:sngrep snmpwalk:snmp snmptrapd:snmptrapd smilint:smitools chromium:chromium npm:npm \
	kamailio:kamailio baresip:baresip-core; do
	command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
for pair in libopencore-amrnb.so.0:libopencore-amrnb0 libopencore-amrwb.so.0:libopencore-amrwb0 \
	libvo-amrwbenc.so.0:libvo-amrwbenc0 libcodec2.so.1.0:libcodec2-1.0; do
	ldconfig -p | grep -qF "${pair%%:*}" || missing="$missing ${pair#*:}"
done
command -v promtool >/dev/null || servers=prometheus

if [ -n "$missing$servers" ]; then
	if ! command -v apt-get >/dev/null; then
		echo "Install the equivalents of these Debian packages, then try again:$missing $servers" >&2
		exit 1
	fi
	sudo=
	[ "$(id -u)" = 0 ] || sudo=sudo
	echo "Installing:$missing $servers"
	$sudo apt-get update -qq
	# Tests and benchmarks start their own, on loopback, so these must not start as services.
	for package in $missing; do
		case $package in kamailio | rtpengine-daemon | snmptrapd) [ ! -d /run/systemd/system ] || $sudo systemctl mask "$package" ;; esac
	done
	# shellcheck disable=SC2086 # one word for each package
	[ -z "$missing" ] || $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
fi

# Installing Prometheus would start its server, so only its checker is unpacked.
if [ -n "$servers" ]; then
	scratch=$(mktemp -d)
	(cd "$scratch" && apt-get download -qq prometheus && dpkg-deb -x prometheus_*.deb .)
	install -D "$scratch/usr/bin/promtool" bin/tools/promtool
	rm -r "$scratch"
fi

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --no-audit --no-fund --ignore-scripts
