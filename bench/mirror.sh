#!/bin/bash
# What a mirror on loopback costs. The stores take turns in one run, and medians are printed.
set -euo pipefail
readonly rounds=9
scratch=$(mktemp -d "${TMPDIR:-/var/tmp}/vofs-bench.XXXXXX")
cd "$scratch"
mkdir alone mirrored
server=
trap 'vofs unmount alone; vofs unmount mirrored; kill "$server"; wait; rm -rf "$scratch"' EXIT

vofs mirror keygen key
for image in alone mirrored twin; do vofs mkfs $image.img; done
: >served
vofs mirror serve twin.img --listen 127.0.0.1:0 --key key 2>served &
server=$!
until grep -q listening served; do kill -0 $server && sleep 0.05; done
vofs mount alone.img alone
vofs mount mirrored.img mirrored \
    -o "mirror=127.0.0.1:$(sed -n 's/.*, port //p' served),mirror_key=key,mirror_mode=strict"
head -c 128M /dev/urandom >noise

# row NAME DD_OPERAND...
row() {
    local store start round
    for ((round = 0; round < rounds; round++)); do
        for store in alone mirrored; do
            start=${EPOCHREALTIME//[.,]/}
            dd if=noise of=$store/file status=none "${@:2}"
            echo $((${EPOCHREALTIME//[.,]/} - start)) >>$store.times
            rm $store/file
            sync $store
        done
    done
    for store in alone mirrored; do
        sort -n $store.times | sed -n "$((rounds / 2 + 1))p"
        rm $store.times
    done | xargs | awk -v name="$1" \
        '{ printf "%-32s %8.3f s %8.3f s %6.2f\n", name, $1 / 1e6, $2 / 1e6, $2 / $1 }'
}

printf '%-32s %10s %10s %6s\n' '' alone mirrored ratio
row '500 x append 4 KiB and fsync' bs=4K count=500 oflag=append,sync conv=notrunc
row 'write 128 MiB of noise, fsync' bs=1M conv=fsync
