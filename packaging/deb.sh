#!/usr/bin/env bash
# Usage: deb.sh STAGE VERSION OUTPUT. Makes a Debian package of an installation under STAGE/usr.
set -euo pipefail
umask 022
stage=$1 version=$2
doc=$stage/usr/share/doc/gcd

strip --strip-unneeded --remove-section=.comment "$stage/usr/bin/gcd" "$stage"/usr/lib/*.so.*
strip --strip-debug --enable-deterministic-archives "$stage"/usr/lib/*.a
gzip -9n "$stage/usr/share/man/man1/gcd.1"
install -D -m 644 packaging/gcd.default "$stage/etc/default/gcd"
install -m 644 packaging/copyright "$doc"
date=$(date -uR -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
sed -e "s/@VERSION@/$version/" -e "s/@DATE@/$date/" packaging/changelog.in | gzip -9n >"$doc/changelog.gz"

size=$(du -sk "$stage" | cut -f1)
install -d "$stage/DEBIAN"
sed -e "s/@VERSION@/$version/" -e "s/@SIZE@/$size/" packaging/control.in >"$stage/DEBIAN/control"
install -m 755 packaging/postinst packaging/prerm "$stage/DEBIAN"
(
	cd "$stage"
	echo /etc/default/gcd >DEBIAN/conffiles
	echo 'activate-noawait ldconfig' >DEBIAN/triggers
	for library in usr/lib/*.so.*; do
		name=${library##*/}
		echo "${name%%.so.*} ${name##*.so.} gcd (>= $version)"
	done >DEBIAN/shlibs
	find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums
)
dpkg-deb --root-owner-group -Zgzip --build "$stage" "$3"
