# shellcheck shell=bash
# The real daemon, killed and stopped.

test_kills_at_random_moments_under_load_lose_nothing_synced() {
    start --size 64M
    RANDOM=1
    local round pid
    for ((round = 0; round < ${KILLS:-25}; round++)); do
        pid=$(status_of pid)
        probe load mnt ledger &
        sleep "0.$((RANDOM % 6))$((RANDOM % 10))"
        kill_daemon "$pid"
        wait $!
        if ((round % 5 == 0)); then
            vofs unmount mnt
            vofs fsck img
        fi
        vofs mount img mnt
        vofs -C mnt txn abort --interrupted
        probe audit mnt ledger
    done
    note "$(probe audit mnt ledger)"
    finish
}

test_crash_interrupts_a_transaction_and_an_unmount_does_not() {
    start
    state() { vofs -C mnt txn list --json | jq -r '.[0].state'; }
    echo text >"$(vofs -C mnt txn begin work)/f"
    remount
    equal "$(state)" open
    kill_daemon
    fails 1 'daemon has died' vofs -C mnt status
    vofs mount img mnt
    equal "$(grep -c " $PWD/mnt " /proc/self/mounts)" 1
    equal "$(state)" interrupted
    fails 1 'was interrupted' vofs -C mnt txn commit work
    absent mnt/f
    vofs -C mnt txn commit work --force
    equal "$(cat mnt/f)" text
    finish
}

test_unsynced_write_reaches_the_image_by_itself() {
    start --size 16M
    echo 'never synced by its writer' >mnt/f
    eventually grep -qa 'never synced by its writer' img
    kill_daemon
    vofs mount img mnt
    equal "$(cat mnt/f)" 'never synced by its writer'
    finish
}

test_sigterm_closes_the_store_cleanly() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount -f img mnt &
    local pid=$!
    eventually mountpoint -q mnt
    equal "$(status_of pid)" $pid
    echo unsynced >"$(vofs -C mnt txn begin work)/f"
    echo 'old page' >mnt/mapped
    probe map mnt/mapped new sh -c "kill -TERM $pid; while mountpoint -q mnt; do sleep 0.05; done"
    wait $pid
    fails 32 'not a mountpoint' mountpoint mnt
    vofs mount img mnt
    equal "$(cat mnt/.vofs/txn/work/f mnt/mapped | xargs)" 'unsynced new page'
    equal "$(vofs -C mnt txn list --json | jq -r '.[0].state')" open
    finish
}

test_sigterm_under_load_ends_the_daemon() {
    start --size 64M
    local round pid
    for round in 1 2 3 4 5; do
        pid=$(status_of pid)
        probe load mnt ledger &
        sleep 0.$round
        kill -TERM "$pid"
        eventually has_ended "$pid"
        wait $!
        vofs mount img mnt
        equal "$(vofs -C mnt txn list | sed -n /interrupted/p)" ""
        probe audit mnt ledger
    done
    finish
}

test_failing_host_turns_the_store_read_only_and_is_named() {
    start --size 64M
    echo synced >mnt/f
    sync mnt/f
    prlimit --pid "$(status_of pid)" --fsize=4096
    fails 1 'Input/output|Read-only' dd if=/dev/zero of=mnt/g bs=4k count=1 conv=fsync
    fails 1 'Read-only' touch mnt/h
    equal "$(cat mnt/f) $(status_of read_only)" 'synced true'
    [[ $(status_of last_message) == 'the host failed'* ]]
    fails 1 'unmounted, but the host failed' vofs unmount mnt
    vofs mount img mnt
    equal "$(cat mnt/f)" synced
    finish
}

# During such a commit, a thread of the daemon waits in the kernel for a lock that an unanswered
# request holds.
test_kill_during_a_stalled_commit_leaves_nothing_hung() {
    start
    local pid
    pid=$(status_of pid)
    probe meddle mnt 1000 &
    sleep 2
    kill_daemon "$pid"
    wait $! || true
    vofs mount img mnt
    finish
}

# Under a sanitizer, this also shows that the daemon frees what the kernel never released.
test_sigterm_with_a_report_open_closes_the_store() {
    start
    local pid
    pid=$(status_of pid)
    exec 3<mnt/.vofs/status.json
    kill "$pid"
    eventually has_ended "$pid"
    exec 3<&-
    vofs fsck img
}
