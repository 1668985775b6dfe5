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

test_handles_outlive_the_cache_and_the_daemon() {
    need_root
    start
    mkdir -p mnt/a/b/c mnt/removed
    echo text | tee mnt/a/b/file mnt/gone >/dev/null
    local path
    for path in a/b/file a/b/c gone removed; do probe get-handle mnt/$path >"${path##*/}"; done
    vofs -C mnt snapshot create before
    probe get-handle mnt/.vofs/snapshots/before/gone >kept
    mv mnt/a/b mnt/moved
    rm mnt/gone
    remount
    equal "$(probe open-handle mnt <file)" text
    equal "$(probe open-handle mnt <c)" "$PWD/mnt/moved/c"
    fails 1 Stale probe open-handle mnt <gone
    fails 1 Stale probe open-handle mnt <kept

    # The kernel still holds the removed directory when the rollback brings it back.
    exec 3<mnt/removed
    rmdir mnt/removed
    vofs -C mnt rollback before
    echo new >mnt/removed/new
    stat - <&3
    exec 3<&-
    equal "$(probe open-handle mnt <c)" "$PWD/mnt/a/b/c"
    equal "$(probe open-handle mnt <gone)" text
    equal "$(ls mnt/removed)" new
    remount
    equal "$(probe open-handle mnt <removed)" "$PWD/mnt/removed"
    finish
}

# Its content is then in a view that has no name for it, and does not change afterwards.
test_file_that_gets_its_first_name_after_a_snapshot_is_new_to_all() {
    start
    noise 300000 >content
    # shellcheck disable=SC2016 # for the inner shell
    probe unnamed mnt f 'vofs -C mnt snapshot create before; vofs -C mnt txn begin work
        vofs -C mnt gc; test -z "$(ls mnt)"' <content
    equal "$(vofs -C mnt diff before)" 'A	f'
    vofs -C mnt snapshot create after
    vofs mkfs backup --size 64M
    { vofs -C mnt send before && vofs -C mnt send after --since before; } | vofs receive backup
    vofs export backup copy
    cmp content copy/f

    probe unnamed mnt/.vofs/txn/work g 'vofs -C mnt txn update work' <content
    cmp content mnt/.vofs/txn/work/f
    vofs -C mnt txn commit work
    cmp content mnt/g
    vofs -C mnt rollback before
    equal "$(ls mnt)" ""
    vofs -C mnt gc
    vofs -C mnt rollback after
    remount
    cmp content mnt/f
    finish
}

test_file_that_never_gets_a_name_is_freed() {
    start
    fails 1 'child failed' probe unnamed mnt f false < <(noise $((8 * MIB)))
    vofs -C mnt gc --history
    at_most "$(status_of used_bytes)" "$MIB"
    fails 1 linkat probe unnamed mnt f "sync mnt; kill -9 $(status_of pid)" < <(noise $((8 * MIB)))
    eventually vofs mount img mnt
    vofs -C mnt gc --history
    at_most "$(status_of used_bytes)" "$MIB"
    finish
}

test_time_of_birth_stays() {
    start
    touch mnt/f
    local born
    born=$(stat -c %.9W mnt/f)
    equal "$(stat -c %.9Y mnt)" "$born"
    echo later >>mnt/f
    mv mnt/f mnt/g
    vofs -C mnt snapshot create s
    remount
    equal "$(stat -c %.9W mnt/g mnt/.vofs/snapshots/s/g | uniq)" "$born"
    mknod mnt/device c 4000 1000000 2>/dev/null || mkfifo mnt/device
    equal "$(stat --cached=never -c '%W %t %T %a %s' mnt/device | cut -d' ' -f2-)" \
        "$(stat --cached=never -c '%t %T %a %s' mnt/device)"
    finish
}

use_as_upper_layer() {
    mkdir -p lower/d upper work merged
    echo text | tee lower/a lower/d/b >/dev/null
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m sh -ec 'mount -t overlay o -o lowerdir=lower,upperdir=upper,workdir=work merged
        mv merged/a merged/moved; echo more >>merged/moved; rm -r merged/d; umount merged
        mount -t overlay o -o lowerdir=lower,upperdir=upper,workdir=work merged
        test "$(ls merged) $(xargs <merged/moved)" = "moved text more"'
    equal "$(stat -c '%F %t:%T' upper/a)" 'character special file 0:0'
}

test_overlay_keeps_its_upper_layer_here() {
    need_root
    start
    in_both_views use_as_upper_layer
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
