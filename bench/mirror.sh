#!/bin/bash
# What a mirror on loopback costs. The stores take turns in one run, and medians are printed.
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${ROUNDS:=9}"
check_counts ROUNDS
begin mirror

vofs mirror keygen key
for image in alone mirrored twin; do vofs mkfs $image.img; done
start_daemon vofs mirror serve twin.img --listen 127.0.0.1:0 --key key
await grep -q listening daemon.log
mount_vofs alone.img alone
mount_vofs mirrored.img mirrored \
    -o "mirror=127.0.0.1:$(sed -n 's/.*, port //p' daemon.log),mirror_key=key,mirror_mode=strict"

# row TITLE WORKLOAD NUMBER
row() {
    local store round alone mirrored
    for ((round = 0; round < ROUNDS; round++)); do
        for store in alone mirrored; do
            record $store "$2" "$2" $store/file "$3"
            bounded rm $store/file
            flush $store
        done
    done
    alone=$(median alone "$2")
    mirrored=$(median mirrored "$2")
    printf '%-32s %8.3f s %8.3f s %6.2f\n' "$1" "$alone" "$mirrored" \
        "$(calculate "$mirrored / $alone")"
}

printf '%-32s %10s %10s %6s\n' '' alone mirrored ratio
row '500 x append 4 KiB and fsync' append 500
row 'write 128 MiB of noise, fsync' write 128
