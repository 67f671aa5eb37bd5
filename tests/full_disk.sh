#!/bin/sh
# Fills a real file system under an import. Usage: full_disk.sh KNNDB
# It mounts a small tmpfs, in a mount namespace of its own, and so needs the right to do that.
set -eu
if [ "${2:-}" != inside ]; then
    exec unshare --mount sh "$0" "$1" inside
fi
knndb=$1
words=$(dirname "$0")/../examples/words.txt
disk=$(mktemp -d)
mount -t tmpfs -o size=32m tmpfs "$disk"
trap 'umount "$disk"; rmdir "$disk"' EXIT

items() { "$knndb" info "$disk/db" --json | sed 's/.*"items":\([0-9]*\).*/\1/'; }

# Each size runs out at another point of the import.
for size in 1000k 3000k 5500k 7000k; do
    rm -rf "$disk/db"
    mount -o remount,size=$size "$disk"
    status=0
    output=$("$knndb" import "$disk/db" "$words" --batch 100 --json 2>&1) || status=$?
    test $status = 1
    echo "$output" | grep -q 'No space left on device'
    committed=$(echo "$output" | sed -n 's/^{"committed":\([0-9]*\).*/\1/p' | tail -n 1)

    # Reads work while the disk is still full, and on a read-only mount.
    mount -o remount,ro "$disk"
    test "$(items)" = "$committed"
    "$knndb" check "$disk/db" >/dev/null
    "$knndb" search "$disk/db" --key the -k 1 >/dev/null

    mount -o remount,rw,size=32m "$disk"
    "$knndb" import "$disk/db" "$words" >/dev/null 2>&1
    test "$(items)" = 2000
    "$knndb" check "$disk/db" >/dev/null
    echo "full at $size: $committed rows acknowledged and kept"
done
