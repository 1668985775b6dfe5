#!/bin/bash
# Snapshots, transactions and rollbacks as whole commands, in a small store and a large one. They
# take turns with 'btrfs subvolume snapshot'. The environment can set these, and more in bench/lib:
#
#   FILES='10000 1000000'   the files in each store
#   ROUNDS=21               for the commands on few files
#   BULK_FILES=10000  BULK_BYTES='1024 65536'  BULK_ROUNDS=3   for the large commits
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${FILES:=10000 1000000}" "${ROUNDS:=21}"
: "${BULK_FILES:=10000}" "${BULK_BYTES:=1024 65536}" "${BULK_ROUNDS:=3}"
check_counts ROUNDS BULK_FILES BULK_ROUNDS
read -ra counts <<<"$FILES"
read -ra sizes <<<"$BULK_BYTES"
readonly per_directory=100 file_bytes=100 few=10

# change DIR COUNT BYTES: with other files and other data each time.
seed=0
change() {
    record "vofs-$files" "write-$2x$3" \
        change "$1/tree" "$files" $per_directory "$2" "$3" $((++seed))
}

# timed ROW VOFS_ARGUMENT...
timed() {
    flush mnt
    record "vofs-$files" "$1" time vofs -C mnt "${@:2}"
}

# With nothing changed, either filesystem could have less to do than in real use.
btrfs_round() {
    quietly "$work" change btrfs/live/tree "$files" $per_directory $few $file_bytes $((++seed))
    flush btrfs
    record "btrfs-$files" snapshot time btrfs subvolume snapshot btrfs/live "btrfs/$round"
}

vofs_round() {
    change mnt $few $file_bytes
    timed snapshot snapshot create "before-$round"
    timed begin txn begin dropped
    change mnt/.vofs/txn/dropped $few $file_bytes
    timed abort txn abort dropped

    quietly vofs -C mnt txn begin kept
    change mnt/.vofs/txn/kept $few $file_bytes
    timed diff diff kept
    timed commit txn commit kept
    timed rollback rollback "before-$round"
}

bulk_round() {
    local bytes
    for bytes in "${sizes[@]}"; do
        quietly vofs -C mnt txn begin bulk
        change mnt/.vofs/txn/bulk "$bulk" "$bytes"
        timed "commit-${bulk}x$bytes" txn commit bulk
    done
}

measure() {
    quietly vofs mkfs vofs.img
    mount_vofs vofs.img mnt
    quietly "$work" make mnt/tree "$files" $per_directory $file_bytes
    if [[ -z $lack ]]; then
        make_btrfs btrfs.img
        mount_btrfs btrfs.img btrfs
        quietly btrfs subvolume create btrfs/live
        quietly "$work" make btrfs/live/tree "$files" $per_directory $file_bytes
    fi
    for ((round = 0; round < ROUNDS; round++)); do
        [[ -n $lack ]] || btrfs_round
        vofs_round
    done
    [[ -n $lack ]] || unmount btrfs
    for ((round = 0; round < BULK_ROUNDS; round++)); do bulk_round; done
    unmount mnt
    rm -f vofs.img btrfs.img
}

# report_command ROW TITLE TARGET
report_command() {
    local seconds
    seconds=$(median "vofs-$files" "$1")
    show "$2" "$(calculate "$seconds * 1000")" ms
    [[ -n $lack ]] || show "  / btrfs snapshot" \
        "$(calculate "$seconds / $(median "btrfs-$files" snapshot)")" '' "$3"
    ((files == counts[0])) || show "  / the same at ${counts[0]} files" \
        "$(calculate "$seconds / $(median "vofs-${counts[0]}" "$1")")" ''
}

report() {
    local row bytes seconds
    printf '\n%s files\n' "$files"
    [[ -n $lack ]] ||
        show 'btrfs subvolume snapshot' "$(calculate "$(median "btrfs-$files" snapshot) * 1000")" ms
    for row in snapshot begin abort; do report_command $row $row '< 0.5'; done
    for row in commit diff rollback; do report_command $row "$row of $few files" '<= 1'; done
    for bytes in "${sizes[@]}"; do
        seconds=$(median "vofs-$files" "commit-${bulk}x$bytes")
        show "commit of $bulk files of $bytes bytes" "$(calculate "$seconds * 1000")" ms
        show "  / the time to write them" \
            "$(calculate "$seconds / $(median "vofs-$files" "write-${bulk}x$bytes")")" '' '< 0.1'
        ((bytes == sizes[0])) || show "  / the same with ${sizes[0]} bytes" \
            "$(calculate "$seconds / $(median "vofs-$files" "commit-${bulk}x${sizes[0]}")")" ''
    done
}

need_root
begin versions
describe_machine
lack=$(lack_of_btrfs)
[[ -z $lack ]] || echo "btrfs is skipped: $lack"
for files in "${counts[@]}"; do
    check_counts files
    bulk=$((files < BULK_FILES ? files : BULK_FILES))
    measure
    report
done
printf '\nRaw results: %s\n' "$results"
