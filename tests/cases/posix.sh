# shellcheck shell=bash
# What POSIX and Linux promise, in the live tree and in a transaction.

test_calls_of_three_users_give_what_they_give_on_ext4() {
    need_root
    need_fuse
    mkdir ext4 mnt
    truncate -s 256M ext4.img
    mkfs.ext4 -q ext4.img
    mount -o loop,noatime ext4.img ext4
    probe calls ext4 "${SEEDS:-60}" 200 >expected
    umount ext4
    vofs mkfs img
    vofs mount img mnt -o allow_other,dev,suid
    probe calls "$(vofs -C mnt txn begin)" "${SEEDS:-60}" 200 | diff expected -
    probe calls mnt "${SEEDS:-60}" 200 | diff expected -
    note "$(wc -l <expected) calls, of which $(grep -vc ': -1 ' expected) succeed"
    finish
}

use_linux() {
    probe linux .
    cp "$(type -P true)" program
    ./program
    mkfifo fifo
    echo through >fifo &
    equal "$(cat fifo)" through
}

test_locks_mappings_direct_io_holes_sockets_and_programs() {
    start
    in_both_views use_linux
    finish
}

test_handle_of_a_deleted_file_opens_no_other() {
    need_root
    start
    in_both_views probe handle .
    finish
}

test_listing_skips_and_repeats_nothing_while_it_changes() {
    start
    mkdir mnt/d
    probe crowd mnt/d "${ENTRIES:-10000}"
    remount
    equal "$(find mnt/d -type f | wc -l)" "${ENTRIES:-10000}"
    finish
}

test_fallocate_refuses_what_would_not_fit_and_takes_nothing() {
    start --size 64M
    noise $((30 * MIB)) >mnt/gone
    fails 1 'No space left' fallocate -l 30M mnt/f
    equal "$(stat -c %s mnt/f)" 0
    fallocate -l 30M mnt/gone
    rm mnt/gone
    fallocate -l 30M mnt/f
    equal "$(stat -c '%s %b' mnt/f)" "$((30 * MIB)) 0"
    finish
}

test_file_that_was_open_and_unlinked_is_freed_after_a_crash() {
    start
    noise $((8 * MIB)) >mnt/f
    noise $((8 * MIB)) >"$(vofs -C mnt txn begin work)/g"
    exec 3<mnt/f 4<mnt/.vofs/txn/work/g
    rm mnt/f mnt/.vofs/txn/work/g
    sync mnt
    kill_daemon
    exec 3<&- 4<&-
    vofs mount img mnt
    at_most "$(status_of used_bytes)" $((9 * MIB))
    vofs -C mnt txn abort work
    at_most "$(status_of used_bytes)" "$MIB"
    finish
}

test_inode_numbers_stay_and_reads_leave_atime() {
    start
    mkdir mnt/d
    echo text >mnt/d/f
    touch -a -d 2001-01-01 mnt/d/f mnt/d
    local before work inside
    before=$(stat -c '%i %X' mnt/d mnt/d/f)
    work=$(vofs -C mnt txn begin work)
    inside=$(stat -c %i "$work/d/f")
    mv "$work/d" "$work/e"
    remount
    equal "$(stat -c %i "$work/e/f")" "$inside"
    vofs -C mnt txn commit work
    mv mnt/e/f mnt/g
    ls mnt/e && cat mnt/g
    remount
    equal "$(stat -c '%i %X' mnt/e mnt/g)" "$before"
    finish
}

test_tools_tell_a_snapshot_from_the_live_tree() {
    start
    mkdir mnt/d
    echo old | tee mnt/d/{copied,synced} >mnt/d/gone
    local old=mnt/.vofs/snapshots/old
    vofs -C mnt snapshot create old
    diff -r $old mnt
    echo newer | tee mnt/d/{copied,synced} >mnt/d/added
    rm mnt/d/gone
    equal "$(diff -rq $old mnt | wc -l)" 4
    cp $old/d/copied mnt/d/
    equal "$(cat mnt/d/copied)" old
    rsync -aHAX --delete --modify-window=-1 $old/ mnt/
    diff <(manifest $old) <(manifest mnt)
    finish
}

test_acls_follow_commits_restores_and_rollbacks() {
    start
    mkdir mnt/d
    touch mnt/d/plain
    setfacl -m u:7:rx,d:g:8:rwx mnt/d
    touch mnt/d/heir
    chmod g-w mnt/d/heir
    manifest mnt >expected
    vofs -C mnt snapshot create before
    local work
    work=$(vofs -C mnt txn begin work)
    setfacl -m u:9:rx "$work/d"
    chmod o= mnt/d
    getfacl mnt/d
    vofs -C mnt txn commit work
    equal "$(getfacl -cna mnt/d | xargs)" 'user::rwx user:7:r-x user:9:r-x group::r-x mask::r-x other::---'
    rm mnt/d/plain
    setfacl -b mnt/d/heir
    vofs restore mnt/d --at before --keep-times
    manifest mnt | diff expected -
    setfacl -Rb mnt
    manifest mnt >/dev/null
    vofs -C mnt rollback before
    manifest mnt | diff expected -
    finish
}
