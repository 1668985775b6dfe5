#!/bin/bash
# Snapshots, transactions and rollbacks as whole commands, in a small store and a large one. The
# stores take turns with each other and with 'btrfs subvolume snapshot'. The environment can set
# these, and more in bench/lib:
#
#   FILES='10000 1000000'   the files in each store
#   ROUNDS=21               for the commands on few files
#   BULK_FILES=10000  BULK_BYTES='1024 65536'  BULK_ROUNDS=5   for the large commits
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${FILES:=10000 1000000}" "${ROUNDS:=21}"
: "${BULK_FILES:=10000}" "${BULK_BYTES:=1024 65536}" "${BULK_ROUNDS:=5}"
check_counts ROUNDS BULK_FILES BULK_ROUNDS
read -ra counts <<<"$FILES"
read -ra sizes <<<"$BULK_BYTES"
readonly per_directory=100 file_bytes=100 few=10
# Two medians count as "the same" if their ratio meets this target.
readonly same='<= 1.15'

# choose FILES: makes the later steps use the stores with that many files.
choose() {
    files=$1 mnt=vofs-$1 btrfs=btrfs-$1
    bulk=$((files < BULK_FILES ? files : BULK_FILES))
}

# change DIR COUNT BYTES [AMONG_THE_FIRST]: changes COUNT files. Each call picks other files and
# other data.
seed=0
change() {
    record "vofs-$files" "write-$2x$3${4:+-close}" \
        change "$1/tree" "${4:-$files}" $per_directory "$2" "$3" $((++seed))
}

# timed ROW VOFS_ARGUMENT...
timed() {
    flush "$mnt"
    record "vofs-$files" "$1" time vofs -C "$mnt" "${@:2}"
}

# check_changes TRANSACTION COUNT
check_changes() {
    bounded vofs -C "$mnt" diff "$1" >changes
    (($(grep -c 'file-' changes) == $2)) || fail "'$1' has not changed $2 files"
}

# Some files are changed first. Otherwise either filesystem could have less to do than in real use.
btrfs_round() {
    quietly "$work" change "$btrfs/live/tree" "$files" $per_directory $few $file_bytes $((++seed))
    flush "$btrfs"
    record "btrfs-$files" snapshot time btrfs subvolume snapshot "$btrfs/live" "$btrfs/$round"
}

vofs_round() {
    change "$mnt" $few $file_bytes
    timed snapshot snapshot create "before-$round"
    timed begin txn begin dropped
    change "$mnt/.vofs/txn/dropped" $few $file_bytes
    timed abort txn abort dropped

    quietly vofs -C "$mnt" txn begin kept
    change "$mnt/.vofs/txn/kept" $few $file_bytes
    timed diff diff kept
    check_changes kept $few
    timed commit txn commit kept
    timed rollback rollback "before-$round"
}

# commit_bulk ROW BYTES [AMONG_THE_FIRST]
# The live tree's files are looked up first. A commit costs more when the kernel has them cached.
commit_bulk() {
    quietly vofs -C "$mnt" txn begin bulk
    change "$mnt/.vofs/txn/bulk" "$bulk" "${@:2}"
    [[ $1 != commit-opposed ]] || bounded touch "$mnt/other"
    quietly "$work" look-up "$mnt/tree" "$files" $per_directory
    timed "$1" txn commit bulk
}

# Commits the same files as the row before in three ways: plainly, with an inotify watcher, and
# beside a change to the live tree.
special_rounds() {
    commit_bulk commit-plain "${sizes[0]}" "$bulk"
    start_daemon inotifywait -m -r -e close_write "$mnt/tree"
    await grep -q established daemon.log
    commit_bulk commit-watched "${sizes[0]}" "$bulk"
    record "vofs-$files" events time timeout 60 sh -c "until [ \$(grep -c CLOSE_WRITE daemon.log) -ge $bulk ]; do sleep 0.02; done"
    stop_daemon "$daemon"

    quietly vofs -C "$mnt" snapshot create "bulk-$round"
    commit_bulk commit-opposed "${sizes[0]}" "$bulk"
    timed rollback-bulk rollback "bulk-$round"
}

# In a larger tree, randomly chosen files lie in more directories, which is more work. The stores
# are therefore also compared on the same files, which lie close together.
bulk_round() {
    local bytes
    for bytes in "${sizes[@]}"; do commit_bulk "commit-${bulk}x$bytes" "$bytes"; done
    commit_bulk "commit-$bulk-close" "${sizes[0]}" "$bulk"
    special_rounds
}

make_stores() {
    check_counts files
    quietly vofs mkfs "$mnt.img"
    mount_vofs "$mnt.img" "$mnt"
    quietly "$work" make "$mnt/tree" "$files" $per_directory $file_bytes
    [[ -z $lack ]] || return 0
    make_btrfs "$btrfs.img"
    mount_btrfs "$btrfs.img" "$btrfs"
    quietly btrfs subvolume create "$btrfs/live"
    quietly "$work" make "$btrfs/live/tree" "$files" $per_directory $file_bytes
}

# for_each_size COMMAND...
for_each_size() {
    local count
    for count in "${counts[@]}"; do
        choose "$count"
        "$@"
    done
}

# report_growth ROW
report_growth() {
    ((files == counts[0])) || show "  / the same at ${counts[0]} files" \
        "$(calculate "$(median "vofs-$files" "$1") / $(median "vofs-${counts[0]}" "$1")")" '' "$same"
}

# report_command ROW TITLE TARGET
report_command() {
    local seconds
    seconds=$(median "vofs-$files" "$1")
    show "$2" "$(calculate "$seconds * 1000")" ms
    [[ -n $lack ]] || show "  / btrfs snapshot" \
        "$(calculate "$seconds / $(median "btrfs-$files" snapshot)")" '' "$3"
    report_growth "$1"
}

# report_special ROW TITLE [TARGET]
report_special() {
    show "  $2 / a plain one" \
        "$(calculate "$(median "vofs-$files" "$1") / $(median "vofs-$files" commit-plain)")" '' "${3:-}"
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
        ((bulk > counts[0])) || report_growth "commit-${bulk}x$bytes"
        ((bytes == sizes[0])) || show "  / the same with ${sizes[0]} bytes" \
            "$(calculate "$seconds / $(median "vofs-$files" "commit-${bulk}x${sizes[0]}")")" \
            '' "$same"
    done
    show "commit of the first $bulk files" \
        "$(calculate "$(median "vofs-$files" "commit-$bulk-close") * 1000")" ms
    ((bulk > counts[0])) || report_growth "commit-$bulk-close"
    report_special commit-watched 'a commit with a watcher' '<= 1.1'
    report_special events 'the wait for its last event'
    report_special commit-opposed 'a commit beside a live change'
    report_special rollback-bulk 'its rollback'
}

need_root
begin versions
describe_machine
lack=$(lack_of_btrfs)
[[ -z $lack ]] || echo "btrfs is skipped: $lack"
for_each_size make_stores
for ((round = 0; round < ROUNDS; round++)); do
    [[ -n $lack ]] || for_each_size btrfs_round
    for_each_size vofs_round
done
for ((round = 0; round < BULK_ROUNDS; round++)); do for_each_size bulk_round; done
for_each_size report
printf '\nRaw results: %s\n' "$results"
