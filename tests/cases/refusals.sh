# shellcheck shell=bash
# A switch is either safe beside other programs' calls, or is refused and changes nothing.

# Gives the file f 3000 bytes in the live tree, and 100 in the transaction 'work'.
prepare_cut() {
    head -c 3000 /dev/zero | tr '\0' o >mnt/f
    truncate -s 100 "$(vofs -C mnt txn begin work)/f"
}

# Runs a command that sees the mount as writable, while the daemon sees it as read-only.
beyond_the_daemon() {
    unshare -m sh -ec 'mount -o remount,bind,rw mnt; exec "$@"' sh "$@"
}

test_open_file_that_the_daemon_cannot_reach_refuses_each_switch() {
    need_root
    start
    vofs -C mnt snapshot create empty
    prepare_cut
    exec 3<mnt/f
    mount -o remount,bind,ro mnt
    local said='nothing was changed.*covered or read-only'
    fails 1 "$said" beyond_the_daemon vofs -C mnt txn commit work
    fails 1 "$said" beyond_the_daemon vofs -C mnt txn commit work --force
    fails 1 "$said" beyond_the_daemon vofs -C mnt rollback empty
    fails 1 "$said" beyond_the_daemon vofs restore mnt --at empty
    echo new >source
    fails 1 "$said" beyond_the_daemon vofs write mnt/f 0 source
    fails 1 'No locks' beyond_the_daemon setfattr -n user.vofs.commit -v work mnt/.vofs
    equal "$(head -c 3 mnt/f) $(stat -c %s mnt/f) $(transactions)" 'ooo 3000 work:open'
    exec 3<&-
    eventually beyond_the_daemon vofs -C mnt txn commit work
    equal "$(wc -c <mnt/f)" 100
    finish
}

test_file_that_is_being_opened_beyond_the_daemons_reach_ends_where_it_was_cut() {
    need_root
    start
    mount -o remount,bind,ro mnt
    beyond_the_daemon probe undershoot mnt
    finish
}

# The write waits, with the file locked, for its bytes to come from a mount that is stopped.
test_write_that_keeps_a_file_locked_refuses_only_a_switch_of_that_file() {
    start
    prepare_cut
    mkdir slow
    vofs mkfs slow.img --size 64M
    vofs mount slow.img slow
    echo stalled >slow/source
    vofs snapshot create s -C slow
    local stopped writer
    stopped=$(vofs status -C slow --json | jq .pid)
    : >mnt/g
    echo new >mnt/.vofs/txn/work/h
    vofs -C mnt snapshot create before
    echo later >mnt/g
    probe stall mnt/g slow/.vofs/snapshots/s/source "$stopped" >said &
    writer=$!
    trap 'kill -CONT "$stopped"' EXIT
    eventually test -s said
    fails 1 'nothing was changed.*too busy' vofs -C mnt rollback before
    vofs -C mnt txn commit work
    kill -CONT "$stopped"
    trap - EXIT
    wait "$writer"
    equal "$(cat mnt/g mnt/h | xargs)" 'stalled new'
    vofs -C mnt rollback before
    equal "$(wc -c <mnt/g)" 0
    vofs unmount slow
    finish
}

test_busy_writers_starve_no_commit() {
    start
    probe outrun mnt commit 20
    finish
}

test_busy_writers_starve_no_rollback() {
    start
    probe outrun mnt rollback 20
    finish
}
