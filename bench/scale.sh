#!/bin/bash
# How vofs grows with its content, and what its background work costs. Arguments choose parts:
#
#   empty      an empty mount's memory and idle CPU
#   tree       in a small tree and a large one: operations, memory, and the time to mount
#   directory  the same in one directory
#   data       in a small file and a large one: operations and memory
#   flash      flash bytes per user byte, and the longest wait under grooming
#   collect    the longest wait while many files are freed in the background
#   fsync      reads beside an fsync, and fsyncs that share a flush
#
# The environment can set these, and more in bench/lib:
#
#   FILES='100000 1000000'  DATA_MIB='1024 10240'  ROUNDS=5
#   SAMPLES=5000    the operations of each kind in a round
#   STORE_MIB=1024  the image for 'flash'
#   IDLE_S=15       longer than the interval of restore points
#   PROBE_S=30      longer than it takes to free the files
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
all_parts=(empty tree directory data flash collect fsync)
(($#)) || set -- "${all_parts[@]}"
check_choice part "$*" "${all_parts[@]}"
: "${FILES:=100000 1000000}" "${DATA_MIB:=1024 10240}" "${ROUNDS:=5}"
: "${SAMPLES:=5000}" "${STORE_MIB:=1024}" "${IDLE_S:=15}" "${PROBE_S:=30}"
read -r few_files many_files <<<"$FILES"
read -r few_mib many_mib <<<"$DATA_MIB"
check_counts few_files many_files few_mib many_mib ROUNDS SAMPLES STORE_MIB IDLE_S PROBE_S
((few_files < many_files && few_mib < many_mib)) ||
    fail "FILES and DATA_MIB each take two rising sizes"

# ask NAME: reads the status of the store NAME, which is NAME.img mounted on NAME.
ask() {
    bounded vofs -C "$1" status --json >status.json
}

answer() {
    jq -e ".$1" status.json
}

# fresh NAME [MKFS_OPTION...]
fresh() {
    quietly vofs mkfs "$1.img" "${@:2}"
    mount_vofs "$1.img" "$1"
}

discard() {
    unmount "$1"
    rm "$1.img"
}

remount() {
    unmount "$1"
    mount_vofs "$1.img" "$1"
}

# record_memory NAME ROW
record_memory() {
    ask "$1"
    add_result "$1" "$2" rss "$(awk '/^VmRSS/ { print $2 }' "/proc/$(answer pid)/status")"
}

# show_memory TITLE SMALL LARGE ROW DIVISOR UNIT TARGET
# What the large store needs beyond the small one, so that fixed costs and full caches cancel.
show_memory() {
    local small large
    small=$(median "$2" "$4" rss)
    large=$(median "$3" "$4" rss)
    show "$1 ($((${small%.*} / 1024)), $((${large%.*} / 1024)) MiB)" \
        "$(calculate "($large - $small) * 1024 / ($5)")" "$6" "$7"
}

# show_growth TITLE SMALL LARGE ROW MEASURE OPERATIONS
show_growth() {
    local small large
    small=$(calculate "$(median "$2" "$4" "$5") * 1e6 / $6")
    large=$(calculate "$(median "$3" "$4" "$5") * 1e6 / $6")
    show "$(printf '%s, large / small (%.1f, %.1f us)' "$1" "$large" "$small")" \
        "$(calculate "$large / $small")" '' '<= 1.3'
}

last_value() {
    tail -n 1 "$results" | cut -f 4
}

# show_worst TITLE SUBJECT ROW
show_worst() {
    show "$1" "$(calculate "$(values "$2" "$3" worst | tail -n 1) * 1000")" ms '<= 100'
}

cpu_ns() {
    awk '{ sum += $1 } END { printf "%.0f\n", sum }' "/proc/$1"/task/*/schedstat
}

part_empty() {
    local pid before
    fresh empty
    record_memory empty mounted
    show 'memory' "$(calculate "$(median empty mounted rss) / 1024")" MiB '<= 32'
    pid=$(answer pid)
    # Work that follows a mount takes some seconds to end.
    bounded sleep "$IDLE_S"
    before=$(cpu_ns "$pid")
    bounded sleep "$IDLE_S"
    add_result empty idle cpu "$(calculate "($(cpu_ns "$pid") - $before) / 1e9")"
    # "No CPU" is taken to mean less than a hundredth of a percent.
    show "CPU over $IDLE_S idle seconds" \
        "$(calculate "$(median empty idle cpu) * 100 / $IDLE_S")" % '< 0.01'
    discard empty
}

# timed_mount NAME ROW
timed_mount() {
    record "$1" "$2" time vofs mount "$1.img" "$1"
}

# crash NAME [PID]: kills the store's daemon. PID is a process that has a file open there, and will
# fail.
crash() {
    local pid
    ask "$1"
    pid=$(answer pid)
    kill -KILL "$pid"
    # The image's lock is released once the daemon has ended.
    bounded flock "$1.img" true
    [[ -z ${2:-} ]] || reap_daemon "$2"
    unmount "$1"
}

# Times a mount after a crash. The mount has to scan whatever was not yet synced, and there is most
# of that just before a background sync.
crash_amid_writing() {
    mount_vofs "$1.img" "$1"
    start_daemon "$work" write "$1/big" 16384
    await test -s "$1/big"
    bounded sleep 1.8
    kill -0 "$daemon" || fail "the writer was done before the crash"
    crash "$1" "$daemon"
    timed_mount "$1" busy-crash
    bounded rm -f "$1/big"
    unmount "$1"
}

# measure_files KIND PER_DIRECTORY
measure_files() {
    local files store round
    for files in "$few_files" "$many_files"; do
        store=$1-$files
        fresh "$store"
        record "$store" make make "$store/tree" "$files" "$2" 1024
        add_result "$store" make per-file "$(calculate "$(median "$store" make) / $files")"
        record_memory "$store" made
        crash "$store"
        timed_mount "$store" first-crash
        remount "$store"
        record_memory "$store" mounted
        quietly "$work" look-up "$store/tree" "$files" "$2"
        record_memory "$store" looked-up
        unmount "$store"
    done
    for ((round = 0; round < ROUNDS; round++)); do
        for files in "$few_files" "$many_files"; do
            store=$1-$files
            timed_mount "$store" mount
            flush "$store"
            record "$store" operate operate "$store/tree" "$files" "$2" "$SAMPLES" $round
            crash "$store"
            timed_mount "$store" crash
            record "$store" operate list "$store/tree" "$files" "$2"
            unmount "$store"
        done
    done
    for ((round = 0; round < ROUNDS; round++)); do crash_amid_writing "$store"; done
    rm "$1"-*.img
}

report_files() {
    local small=$1-$few_files large=$1-$many_files added=$((many_files - few_files)) name
    for name in stat read overwrite create rename unlink list; do
        show_growth $name "$small" "$large" operate $name 1
    done
    show_growth 'making them all' "$small" "$large" make per-file 1
    for name in mounted looked-up made; do
        show_memory "memory per file, just ${name/-/ }" "$small" "$large" $name $added \
            bytes '<= 400'
    done
    show "mount of $many_files files" "$(median "$large" mount)" s '<= 1'
    show '  after a crash that follows their making' "$(median "$large" first-crash)" s '<= 3'
    show '  after a crash that follows a little work' "$(median "$large" crash)" s '<= 3'
    show '  after a crash amid a large write' "$(median "$large" busy-crash)" s '<= 3'
    show_worst 'longest wait while they were made' "$large" make
}

part_tree() {
    measure_files tree 100
    report_files tree
}

part_directory() {
    measure_files directory "$many_files"
    report_files directory
}

part_data() {
    local mib store round name small=data-$few_mib large=data-$many_mib
    for mib in "$few_mib" "$many_mib"; do
        store=data-$mib
        fresh "$store" --size $((many_mib * 3 / 2 + 1024))M
        flush "$store"
        record "$store" write write "$store/big" "$mib"
        add_result "$store" write per-mib "$(calculate "$(median "$store" write) / $mib")"
        record_memory "$store" written
        remount "$store"
        record_memory "$store" mounted
    done
    for ((round = 0; round < ROUNDS; round++)); do
        for mib in "$few_mib" "$many_mib"; do
            store=data-$mib
            remount "$store"
            drop_caches
            record "$store" read read "$store/big"
            add_result "$store" read per-mib "$(calculate "$(last_value) / $mib")"
        done
    done
    for ((round = 0; round < ROUNDS; round++)); do
        for store in "$small" "$large"; do
            remount "$store"
            drop_caches
            record "$store" random-read random-read "$store/big" "$SAMPLES" $round
            record "$store" overwrite overwrite "$store/big" "$SAMPLES" $((ROUNDS + round))
        done
    done
    discard "$small"
    discard "$large"
    show_growth 'write 1 MiB' "$small" "$large" write per-mib 1
    show_growth 'read 1 MiB, cold' "$small" "$large" read per-mib 1
    show_growth 'random read, cold' "$small" "$large" random-read seconds "$SAMPLES"
    show_growth 'random overwrite' "$small" "$large" overwrite seconds "$SAMPLES"
    for name in mounted written; do
        show_memory "memory per GiB, just $name" "$small" "$large" $name \
            "($many_mib - $few_mib) * 1024" MiB '<= 1'
    done
    show_worst "longest wait while $many_mib MiB were written" "$large" write
}

# Reads the status once the flash has gone quiet. Metadata copies, labels and grooming are still
# written after an fsync, and the background syncs every two seconds.
ask_once_settled() {
    local before=
    while ask flash && [[ $(answer flash_bytes_written) != "$before" ]]; do
        before=$(answer flash_bytes_written)
        bounded sleep 2.5
    done
}

# amplify ROW TITLE TARGET WORK_ARGUMENT...: measures the write amplification of a workload. If
# $worker is set, that function runs instead, with the same arguments.
amplify() {
    local user flash
    ask_once_settled
    user=$(answer user_bytes_written)
    flash=$(answer flash_bytes_written)
    "${worker:-record}" flash "$1" "${@:4}"
    ask_once_settled
    add_result flash "$1" amplification "$(calculate \
        "($(answer flash_bytes_written) - $flash) / ($(answer user_bytes_written) - $user)")"
    show "flash bytes per user byte, $2" "$(median flash "$1" amplification)" '' "$3"
}

# overwrite_with_points SUBJECT ROW MIB SEED: overwrites that many MiB, with a restore point after
# each twentieth.
overwrite_with_points() {
    local i
    for ((i = 0; i < 20; i++)); do
        record "$1" "$2" overwrite flash/big $(($3 * 256 / 20)) $(($4 * 20 + i))
        quietly vofs -C flash run -- touch flash/stamp
    done
}

# Restore points fill the free space, and yield when the groomer needs it.
amplify_with_history() {
    local mib seed
    fresh flash --size "$STORE_MIB"M
    bounded stat -f -c '%b %S' flash >room
    mib=$(awk -v share="$1" '{ printf "%d\n", $1 * $2 * share / 100 / 1048576 }' room)
    quietly "$work" write flash/big "$mib"
    for seed in 1 2 3 4; do overwrite_with_points flash warm-up $((STORE_MIB / 2)) $seed; done
    worker=overwrite_with_points amplify "history-$1" "random, $1% full, with history" '<= 3.5' $((STORE_MIB / 2)) 5
    discard flash
}

part_flash() {
    local mib=$((STORE_MIB / 4))
    fresh flash --size "$STORE_MIB"M
    amplify sequential sequential '<= 1.2' write flash/big $mib
    amplify fresh 'random, fresh store' '<= 1.5' overwrite flash/big $((mib * 256 / 2)) 1
    discard flash

    # The store is 70% full according to df. Overwriting the data twice lets the groomer reach a
    # steady state.
    fresh flash --size "$STORE_MIB"M
    bounded stat -f -c '%b %S' flash >room
    mib=$(awk '{ printf "%d\n", $1 * $2 * 0.7 / 1048576 }' room)
    quietly "$work" write flash/big "$mib"
    record flash steady overwrite flash/big $((mib * 256 * 2)) 2
    amplify steady 'random, 70% full' '<= 3.5' overwrite flash/big $((mib * 256)) 3
    show_worst 'longest wait under grooming' flash steady
    discard flash
    amplify_with_history 30
    amplify_with_history 70
}

# probe_after ROW
probe_after() {
    start_daemon "$work" probe collect/probe "$PROBE_S"
    record collect "$1-snapshot" time vofs -C collect snapshot create next
    record collect "$1-df" time stat -f collect
    record collect "$1-status" time vofs -C collect status
    quietly vofs -C collect snapshot delete next
    bounded tail --pid="$daemon" -f /dev/null
    reap_daemon "$daemon"
    grep -q ^worst daemon.log || fail "the probe has failed: $(<daemon.log)"
    add_result collect "$1" worst "$(cut -f 2 daemon.log)"
}

# History is off here, since it would keep what is deleted.
part_collect() {
    local row name view=collect/.vofs/txn/doomed
    quietly vofs mkfs collect.img
    mount_vofs collect.img collect -o history=off
    quietly vofs -C collect txn begin doomed
    quietly "$work" make $view/tree "$many_files" "$many_files" 1024
    quietly vofs -C collect txn abort doomed
    probe_after abort

    quietly "$work" make collect/tree "$many_files" "$many_files" 1024
    quietly vofs -C collect txn begin doomed
    bounded rm -r $view/tree
    quietly vofs -C collect txn commit doomed
    probe_after commit
    discard collect
    for row in abort commit; do
        show_worst "longest wait after the $row of $many_files files" collect $row
        for name in snapshot df status; do
            show "  a $name straight after it" \
                "$(calculate "$(median collect $row-$name) * 1000")" ms '<= 100'
        done
    done
}

# The daemon is traced for its flushes alone, which leaves its other calls at full speed. That
# makes a flush a little longer, and so a little more likely to be shared.
# mount_traced [STRACE_OPTION...]
mount_traced() {
    will_mount fsync vofs
    start_daemon strace -f --seccomp-bpf -qq -e trace=fsync,fdatasync "$@" -o flushes \
        vofs mount -f fsync.img fsync
    await is_mounted fsync
}

unmount_traced() {
    unmount fsync
    reap_daemon "$daemon"
}

count_flushes() {
    local processes=$1 count=$2
    mount_traced
    quietly "$work" fsyncers fsync "$processes" "$count"
    unmount_traced
    add_result fsync "fsyncers-$processes" flushes \
        "$(calculate "$(grep -c 'sync(' flushes) / ($processes * $count)")"
}

# read_beside_fsync ROW TITLE [TARGET]
read_beside_fsync() {
    local round name worst
    for ((round = 0; round < ROUNDS; round++)); do
        record fsync "$1" beside-fsync fsync/read fsync/written 32 5
    done
    for name in "fsync $2" 'alone a read alone' 'beside a read beside that fsync'; do
        show "${name#* }" "$(calculate "$(median fsync "$1" "${name%% *}") * 1000")" ms
    done
    worst=$(values fsync "$1" worst | tail -n 1)
    show 'the longest of those' "$(calculate "$worst * 1000")" ms
    show '  / the fsync' "$(calculate "$worst / $(median fsync "$1" fsync)")" '' "${3:-}"
}

part_fsync() {
    local round processes count=250
    fresh fsync
    quietly "$work" write fsync/read 64
    read_beside_fsync beside 'an fsync of 32 MiB'
    for ((round = 0; round < ROUNDS; round++)); do
        for processes in 1 8; do
            record fsync fsyncers-$processes fsyncers fsync $processes $count
        done
    done
    unmount fsync
    for processes in 1 8; do
        show "fsyncs in a millisecond, $processes at a time" \
            "$(calculate "$processes * $count / $(median fsync fsyncers-$processes) / 1000")" ''
    done
    if has strace; then
        # A read that waited for an fsync would take about as long as the fsync. On a fast disk, a
        # read that waits for a core takes that long too, so the flushes are slowed down.
        mount_traced -e inject=fdatasync:delay_enter=100ms
        read_beside_fsync beside-slow 'the same with flushes held up for 100 ms' '< 0.5'
        unmount_traced
        count_flushes 1 $count
        show 'flushes per fsync, 1 at a time' "$(median fsync fsyncers-1 flushes)" '' '>= 1'
        count_flushes 8 $count
        show 'flushes per fsync, 8 at a time' "$(median fsync fsyncers-8 flushes)" '' '< 0.5'
    else
        echo "flushes are not held up or counted: strace is not installed"
    fi
    rm fsync.img
}

! among data "$@" || need_root
has jq || fail "this needs jq; see './bootstrap bench'"
begin scale
describe_machine
for part; do
    printf '\n%s\n' "$part"
    "part_$part"
done
printf '\nRaw results: %s\n' "$results"
