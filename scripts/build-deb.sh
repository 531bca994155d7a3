#!/bin/sh
# Builds the Debian package for each architecture that is named: build-deb.sh VERSION DIRECTORY ARCH...
set -eu
version=$1 dist=$2
shift 2
mkdir -p "$dist"
dist=$(cd "$dist" && pwd)
cd "$(dirname "$0")/.."
umask 022
export CGO_ENABLED=0 SOURCE_DATE_EPOCH="${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
link="-s -X trunkgate/internal/version.release=$version -X main.installedConfig=/etc/trunkgate/trunkgate.yaml"
go build -trimpath -ldflags "$link" -o "$scratch/native" ./cmd/trunkgate

for arch; do
	root=$scratch/$arch doc=$scratch/$arch/usr/share/doc/trunkgate
	put() { install -D -m 644 /dev/stdin "$root/$1"; }
	GOOS=linux GOARCH=$arch go build -trimpath -ldflags "$link" -o "$root/usr/bin/" ./cmd/trunkgate ./cmd/trunkgate-codec
	put etc/trunkgate/trunkgate.yaml <deploy/examples/box.yaml
	put lib/systemd/system/trunkgate.service <deploy/trunkgate.service
	put usr/share/snmp/mibs/TRUNKGATE-MIB.txt <mib/TRUNKGATE-MIB.txt
	put usr/include/trunkgate_vocoder.h <cmd/trunkgate-codec/plugin/trunkgate_vocoder.h
	"$scratch/native" __man | gzip -9n | put usr/share/man/man1/trunkgate.1.gz
	"$scratch/native" completion bash | put usr/share/bash-completion/completions/trunkgate
	"$scratch/native" completion zsh | put usr/share/zsh/vendor-completions/_trunkgate
	"$scratch/native" completion fish | put usr/share/fish/vendor_completions.d/trunkgate.fish
	mkdir -p "$doc/deploy"
	cp -R README*.md docs "$doc"
	cp -R deploy/examples deploy/monitoring "$doc/deploy"

	# The terms of Go and of each module that is linked in.
	{ echo "Go $(go env GOROOT)"; GOOS=linux GOARCH=$arch go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... | sort -u; } |
		while read -r module dir; do
			echo "==== $module"
			find "$dir" -maxdepth 1 \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -type f | sort | xargs -r cat
		done | gzip -9n >"$doc/third-party-licences.gz"

	size=$(du -sk "$root" | cut -f1)
	sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@SIZE@/$size/" deploy/debian/control | put DEBIAN/control
	echo /etc/trunkgate/trunkgate.yaml | put DEBIAN/conffiles
	(cd "$root" && find lib usr -type f | sort | xargs md5sum) | put DEBIAN/md5sums
	install -m 755 deploy/debian/postinst deploy/debian/prerm deploy/debian/postrm "$root/DEBIAN"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/trunkgate_${version}_$arch.deb"
done
