#!/bin/bash
# Streams, as whole commands into a pipe: a full one against tar of the same snapshot, and one of a
# few changed files, each beside 'btrfs send'. The environment can set these, and more in bench/lib:
#
#   TREES='source large many'  text files of 8 kB; one file of noise; very many files of 100 bytes
#   SOURCE_FILES=50000
#   LARGE_MIB=1024
#   FILES=1000000              of the tree 'many'
#   ROUNDS=5
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${TREES:=source large many}" "${SOURCE_FILES:=50000}" "${LARGE_MIB:=1024}" "${FILES:=1000000}"
: "${ROUNDS:=5}"
check_choice tree "$TREES" source large many
check_counts SOURCE_FILES LARGE_MIB FILES ROUNDS
readonly per_directory=100 file_bytes=100 few=10

# fill TREE DIR
fill() {
    case $1 in
    source) quietly "$work" source "$2/tree" "$SOURCE_FILES" $((SOURCE_FILES * 8000)) 32 ;;
    large) quietly "$work" write "$2/file" "$LARGE_MIB" ;;
    many) quietly "$work" make "$2/tree" "$FILES" $per_directory $file_bytes ;;
    esac
}

# change DIR SEED
change() {
    quietly "$work" change "$1/tree" "$FILES" $per_directory $few $file_bytes "$2"
}

# into_pipe SUBJECT ROW COMMAND: times the command, and counts its bytes. tar would not read the
# files for /dev/null.
into_pipe() {
    record "$1" "$2" time bash -o pipefail -c "$3 | wc -c >bytes"
    add_result "$1" "$2" bytes "$(<bytes)"
}

# Each full copy starts on a new mount, with the image in the host's cache.
remount() {
    unmount "$1"
    "mount_$1" "$1.img" "$1"
}

on_vofs() {
    local round
    quietly vofs mkfs vofs.img
    mount_vofs vofs.img vofs
    fill "$1" vofs
    quietly vofs -C vofs snapshot create 0
    for ((round = 0; round < ROUNDS; round++)); do
        remount vofs
        into_pipe tar "$1" 'tar -C vofs/.vofs/snapshots/0 -c .'
        remount vofs
        into_pipe vofs "$1" 'vofs -C vofs send 0'
    done
    record vofs "$1-received" time bash -o pipefail -c 'vofs -C vofs send 0 | vofs receive copy.img'
    for ((round = 1; round <= ROUNDS; round++)); do
        [[ $1 == many ]] || break
        change vofs $round
        quietly vofs -C vofs snapshot create $round
        into_pipe vofs few "vofs -C vofs send $round --since $((round - 1))"
        record vofs few-received time bash -o pipefail -c \
            "vofs -C vofs send $round --since $((round - 1)) | vofs receive copy.img"
    done
    unmount vofs
    quietly vofs fsck copy.img
    rm vofs.img copy.img
}

on_btrfs() {
    local round
    make_btrfs btrfs.img
    mount_btrfs btrfs.img btrfs
    quietly btrfs subvolume create btrfs/live
    fill "$1" btrfs/live
    quietly btrfs subvolume snapshot -r btrfs/live btrfs/0
    for ((round = 0; round < ROUNDS; round++)); do
        remount btrfs
        into_pipe btrfs "$1" 'btrfs -q send btrfs/0'
    done
    for ((round = 1; round <= ROUNDS; round++)); do
        [[ $1 == many ]] || break
        change btrfs/live $round
        quietly btrfs subvolume snapshot -r btrfs/live btrfs/$round
        into_pipe btrfs few "btrfs -q send -p btrfs/$((round - 1)) btrfs/$round"
    done
    unmount btrfs
    rm btrfs.img
}

# report SUBJECT ROW TITLE [TARGET]
report() {
    [[ -n $(median "$1" "$2") ]] || return 0
    show "$3" "$(calculate "$(median "$1" "$2") * 1000")" ms "${4:-}"
    [[ -z $(median "$1" "$2" bytes) ]] || show '    its size' "$(calculate "$(median "$1" "$2" bytes) / 1024")" KiB
}

begin backup
describe_machine
lack='it needs root'
((EUID != 0)) || lack=$(lack_of_btrfs)
[[ -z $lack ]] || echo "btrfs is left out: $lack"
for tree in $TREES; do
    on_vofs "$tree"
    [[ -n $lack ]] || on_btrfs "$tree"

    echo
    report tar "$tree" "$tree: tar"
    report vofs "$tree" "$tree: vofs send"
    report btrfs "$tree" "$tree: btrfs send"
    report vofs "$tree-received" "$tree: vofs send | vofs receive"
    show "$tree: vofs send, against tar" \
        "$(calculate "$(median vofs "$tree") / $(median tar "$tree")")" times '<= 1'
done
echo
report vofs few "$few changed files among $FILES: vofs send" '< 50'
report btrfs few "$few changed files among $FILES: btrfs send"
report vofs few-received "$few changed files: vofs send | vofs receive"
printf '\nRaw results: %s\n' "$results"
