# shellcheck shell=bash
# An ordinary user, and other users on one's mount.

test_ordinary_user_can_do_everything() {
    as_user <<'END' >seen
mkdir mnt source && echo text >source/f && setfattr -n user.a -v b source/f && setfacl -m u::r,u:7:r source/f
vofs mkfs img --from source && vofs mount img mnt
trap 'vofs unmount mnt' EXIT
vofs -C mnt snapshot create first
vofs -C mnt run --dry-run -- sh -c 'id -u; touch "$PWD/mnt/dry"'
vofs -C mnt run -- touch "$PWD/mnt/kept"
stat -c '%n %u' mnt/kept
vofs -C mnt rollback first >/dev/null
vofs unmount mnt
vofs export img out
getfattr --only-values -n user.a out/f && echo
stat -c %a img
chmod 400 img && vofs mount img mnt 2>&1
END
    equal "$(xargs <seen)" "first $USER_ID A dry mnt/kept $USER_ID b 600 vofs: img: cannot be written, so it is mounted read-only"
}

test_ordinary_users_write_survives_a_commit_that_shrinks_the_file() {
    as_user <<'END'
mkdir mnt && vofs mkfs img && vofs mount img mnt
trap 'vofs unmount mnt' EXIT
probe refill mnt 100
END
}

without_mtab() {
    mkdir etc
    mount -t tmpfs etc etc
    cp -a /etc/{passwd,group,nsswitch.conf,ld.so.cache,alternatives} etc
    mount --bind etc /etc
    as_user <<'END'
mkdir mnt && vofs mkfs img && vofs mount img mnt
pid=$(vofs -C mnt status --json | jq .pid)
vofs unmount mnt 2>&1 || ls -d mnt/.vofs
kill "$pid"
END
}

test_ordinary_user_is_told_what_fusermount_lacks() {
    need_root
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m bash -c '. "$0/lib"; . "$0/users.sh"; without_mtab' "$SOURCE/tests/cases" >seen
    grep -q 'fusermount3 needs /etc/mtab' seen
    grep -qx mnt/.vofs seen
    eventually vofs fsck home/img
}

test_unreadable_source_is_refused_before_anything_is_destroyed() {
    as_user <<'END' >seen
mkdir source && touch source/secret && chmod 0 source/secret && echo precious >img
vofs mkfs img --force --from source 2>&1 || cat img
END
    equal "$(xargs <seen)" "vofs: $PWD/home/source/secret: Permission denied precious"
}

as_other() {
    setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups "$@"
}

test_export_keeps_the_users_groups_and_tells_of_a_link_that_it_cannot_make() {
    need_root
    share_programs
    mkdir -p source/{a,b} home
    touch source/program source/a/f
    ln source/a/f source/b/f
    chown -R "$USER_ID:50" source home
    chmod 2755 source/program
    chmod 600 source/{a,b}
    vofs mkfs img --from source
    chmod 644 img
    fails 1 'made as a copy, not as a hard link' setpriv --reuid "$USER_ID" --regid "$USER_ID" \
        --groups 50 vofs export img home/out
    equal "$(stat -c '%a %g' home/out/program)" '2755 50'
}

test_other_users_get_what_modes_and_acls_give_and_no_more() {
    need_root
    share_programs
    start
    fails 2 'Permission denied' as_other ls mnt
    vofs unmount mnt
    vofs mount img mnt -o allow_other
    chmod 777 mnt
    echo text | tee mnt/open >mnt/shut
    chmod 600 mnt/shut
    vofs -C mnt snapshot create s
    vofs -C mnt run --keep --name work -- setfacl -m "u:$USER_ID:r" mnt/shut
    as_other cat mnt/open mnt/.vofs/snapshots/s/open
    fails 1 denied as_other cat mnt/shut
    fails 1 denied as_other cat mnt/.vofs/snapshots/s/shut
    fails 1 denied as_other vofs write mnt/open 0 /dev/null
    local command
    for command in 'snapshot create x' 'snapshot delete s' 'txn begin' 'txn commit work' \
        'txn abort work' 'txn list' 'rollback s' 'diff s' 'diff work' log gc \
        'history mnt/shut' 'restore mnt/shut --at s'; do
        # shellcheck disable=SC2086 # it is several words
        fails 1 'permission denied' as_other vofs -C mnt $command
    done
    fails 1 'not permitted' as_other setfattr -n user.vofs.snapshot -v x mnt
    fails 2 denied as_other ls mnt/.vofs/txn/work
    fails 2 denied as_other ls mnt/.vofs/versions
    vofs -C mnt run -- setpriv --reuid "$USER_ID" sh -c '! cat mnt/shut && cat mnt/open'
    vofs -C mnt txn commit work
    equal "$(as_other cat mnt/shut)" text
    vofs -C mnt rollback s
    fails 1 denied as_other cat mnt/shut
    finish
}

test_write_of_many_extents_clears_privileges_as_any_write_does() {
    need_root
    need_fuse
    share_programs
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -o allow_other
    echo text | tee mnt/program >mnt/data
    chmod 6777 mnt/program
    chmod 2666 mnt/data
    setcap cap_net_raw+p mnt/program
    as_other vofs write mnt/program 0 mnt/data mnt/data 0 trim:1
    equal "$(stat -c %a mnt/program mnt/data | xargs)$(getcap mnt/program)" '777 666'
    chown "$USER_ID" mnt/data
    chmod 2666 mnt/data
    as_other --inh-caps +fsetid --ambient-caps +fsetid chmod 2664 mnt/data
    equal "$(stat -c %a mnt/data)" 2664
    finish
}
