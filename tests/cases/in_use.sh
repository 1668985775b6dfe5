# shellcheck shell=bash
# Commits, rollbacks and restores beside programs that hold locks.

# hold KIND FILE: starts a process that holds such a lock on the file, and sets $holder to its pid.
hold() {
    : >held
    probe lock "$1" "$2" >held &
    holder=$!
    trap 'kill "$holder" 2>/dev/null || true' EXIT
    eventually test -s held
}

let_go() {
    kill "$holder"
    wait "$holder" || true
}

start_with_versions() {
    start
    mkdir mnt/d
    echo old | tee mnt/d/f >mnt/other
    vofs -C mnt snapshot create old
    echo live | tee mnt/d/f >mnt/other
}

# prepare_change COMMAND: begins the transaction 'work', and runs the command in it.
prepare_change() {
    (cd "$(vofs -C mnt txn begin work)" && echo new >other && sh -c "$1")
}

test_each_switch_is_refused_whole_for_each_kind_of_lock() {
    start_with_versions
    local kind change
    for kind in posix ofd flock; do
        hold $kind mnt/d/f
        local said="^vofs: d/f: is in use by probe \\($holder\\).*--force"
        for change in 'echo new >d/f' 'echo new >g; mv g d/f' 'rm -r d'; do
            prepare_change "$change"
            fails 3 "$said" vofs -C mnt txn commit work
            fails 1 'Text file busy' setfattr -n user.vofs.commit -v work mnt/.vofs
            equal "$(vofs -C mnt txn commit work --json | jq -c . || true)" '{"committed":false,"conflicts":["d/f"],"details":[]}'
            vofs -C mnt txn abort work
        done
        fails 3 "$said" vofs -C mnt rollback old
        fails 3 "$said" vofs restore mnt --at old
        fails 125 "$said" vofs -C mnt run --name $kind -- rm mnt/d/f
        equal "$(cat mnt/d/f mnt/other | xargs)" 'live live'
        let_go
    done
    equal "$(transactions)" 'posix:open ofd:open flock:open'
    vofs -C mnt txn commit posix
    absent mnt/d/f
    finish
}

test_force_overrides_and_other_files_and_idle_readers_are_no_obstacle() {
    start_with_versions
    exec 3<mnt/other
    hold posix mnt/d/f
    prepare_change 'touch d/beside'
    vofs -C mnt txn commit work
    equal "$(cat <&3)" new
    exec 3<&-
    vofs restore mnt/other --at old
    prepare_change 'echo forced >d/f'
    vofs -C mnt txn commit work --force
    vofs -C mnt snapshot create forced
    vofs -C mnt rollback old --force
    equal "$(cat mnt/d/f)" old
    vofs restore mnt/d/f --at forced --force
    equal "$(cat mnt/d/f)" forced
    let_go
    finish
}

test_holder_counts_that_the_daemon_cannot_see() {
    need_root
    start_with_versions
    vofs unmount mnt
    unshare -p --kill-child vofs mount -f img mnt &
    local daemon=$! kind
    eventually mountpoint -q mnt
    for kind in posix ofd flock; do
        hold $kind mnt/d/f
        fails 3 "d/f: is in use by probe \\($holder\\)" vofs -C mnt rollback old
        fails 3 'another pid namespace' unshare -pf --mount-proc vofs -C mnt rollback old
        let_go
    done
    umount mnt
    wait "$daemon"
}

test_moving_a_directory_above_a_locked_file_is_refused() {
    start_with_versions
    hold posix mnt/d/f
    prepare_change 'mv d old; cp -a old d'
    fails 3 'd/f: is in use by probe' vofs -C mnt txn commit work
    let_go
    vofs -C mnt txn commit work
    finish
}

test_locked_directory_can_be_changed_but_not_deleted() {
    start_with_versions
    exec 3<mnt/d
    flock 3
    prepare_change 'rm d/f; touch d/g'
    vofs -C mnt txn commit work
    prepare_change 'rm -r d'
    fails 3 'd: is in use by' vofs -C mnt txn commit work
    flock -u 3
    vofs -C mnt txn commit work
    exec 3<&-
    finish
}

test_file_in_use_is_told_before_the_advice_to_force_interrupted_work() {
    start_with_versions
    prepare_change 'echo new >d/f'
    sync mnt
    kill_daemon "$(status_of pid)"
    vofs mount img mnt
    hold flock mnt/d/f
    fails 3 'd/f: is in use by probe' vofs -C mnt txn commit work
    let_go
    fails 1 'was interrupted' vofs -C mnt txn commit work
    equal "$(cat mnt/d/f)" live
    finish
}

test_no_lock_slips_in_between_the_check_and_the_switch() {
    start
    local kind refusals
    for kind in posix ofd flock; do
        refusals=$(probe lock-race mnt $kind 150)
        at_most 1 "$refusals"
    done
    finish
}

# Sends SQL to the open connection, and waits until it has been executed.
tell_application() {
    : >answers
    printf '%s\n.print through\n' "$1" >&3
    eventually grep -q through answers
    ! grep -ai error answers || die "the application has failed"
}

# beside_sqlite MODE IS_LOCKED_WHILE_IDLE
beside_sqlite() {
    start
    sqlite3 mnt/db "pragma journal_mode=$1; create table t(x)"
    vofs -C mnt snapshot create empty
    mkfifo statements
    sqlite3 mnt/db <statements >>answers 2>&1 &
    exec 3>statements
    tell_application "pragma journal_mode=$1; insert into t values('first');"
    local expected='first migrated second'
    if "$2"; then
        fails 125 'in use by sqlite3' vofs -C mnt run -- sqlite3 mnt/db 'select 1 from t'
        fails 3 'in use by sqlite3' vofs restore mnt --at empty
        vofs -C mnt snapshot create first
        expected='first second'
    else
        vofs -C mnt run -- sqlite3 mnt/db "insert into t values('migrated')"
    fi
    # Going back would let SQLite's change counter repeat. An idle connection relies on that counter
    # to trust its cache.
    fails 3 "in use by sqlite3 \\($!\\)" vofs -C mnt rollback empty
    fails 3 "in use by sqlite3 \\($!\\)" vofs restore mnt --at empty
    tell_application "begin immediate; insert into t values('second');"
    fails 3 'in use by sqlite3' vofs -C mnt rollback empty
    fails 3 'in use by sqlite3' vofs restore mnt --at empty
    tell_application 'commit;'
    ! "$2" || fails 3 'db-wal: is in use by sqlite3' vofs restore mnt/db-wal --at first
    exec 3>&-
    wait $!
    equal "$(sqlite3 mnt/db 'pragma integrity_check; select x from t' | xargs)" "ok $expected"
    finish
}

test_sqlite_in_wal_mode() { beside_sqlite wal true; }
test_sqlite_in_delete_mode() { beside_sqlite delete false; }
test_sqlite_in_truncate_mode() { beside_sqlite truncate false; }
test_sqlite_in_persist_mode() { beside_sqlite persist false; }
test_sqlite_in_memory_mode() { beside_sqlite memory false; }
test_sqlite_without_a_journal() { beside_sqlite off false; }
