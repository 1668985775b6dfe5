# shellcheck shell=bash
# Snapshots and transactions on a real mount.

test_snapshot_keeps_its_content_through_everything() {
    start --size 128M
    probe tree mnt/tree 300
    noise $((20 * MIB)) >mnt/big
    manifest mnt >expected
    setfattr -n user.vofs.snapshot -v before mnt
    for seed in 2 3 4 5 6 7 8 9; do
        noise $((20 * MIB)) "$seed" | dd of=mnt/big bs=1M conv=notrunc status=none
    done
    manifest mnt/.vofs/snapshots/before | diff expected -
    rm -r mnt/tree mnt/big
    vofs -C mnt gc
    remount
    manifest mnt/.vofs/snapshots/before | diff expected -
    fails 1 'Read-only' touch mnt/.vofs/snapshots/before/new
    fails 1 'Read-only' truncate -s 0 mnt/.vofs/snapshots/before/big
    vofs -C mnt snapshot delete before
    absent mnt/.vofs/snapshots/before
    finish
}

test_commit_shows_at_once_in_what_the_kernel_cached() {
    start
    mkdir mnt/d mnt/old
    for name in grown shrunk same gone moved mode; do echo 0123456789 >mnt/d/$name; done
    local work
    work=$(vofs -C mnt txn begin work)
    echo more >>"$work/d/grown"
    echo 0 >"$work/d/shrunk"
    echo abcdefghij >"$work/d/same"
    touch -r mnt/d/same "$work/d/same"
    rm "$work/d/gone"
    mv "$work/d/moved" "$work/d/here"
    mv "$work/old" "$work/new"
    chmod 600 "$work/d/mode"
    echo fresh >"$work/d/fresh"
    manifest "$work" >expected

    manifest mnt >/dev/null
    absent mnt/d/fresh
    absent mnt/new
    exec 3<mnt/d/same 4<mnt/d/gone
    vofs -C mnt txn commit work
    equal "$(cat mnt/d/fresh)" fresh
    absent mnt/d/gone
    absent "$work"
    manifest mnt | diff expected -
    equal "$(cat <&3)" abcdefghij
    equal "$(cat <&4)" 0123456789
    exec 3<&- 4<&-
    finish
}

test_append_after_a_commit_goes_to_the_new_end() {
    start
    exec 3>>mnt/log
    echo first >&3
    echo second >>"$(vofs -C mnt txn begin work)/log"
    vofs -C mnt txn commit work
    echo third >&3
    exec 3>&-
    equal "$(xargs <mnt/log)" 'first second third'
    finish
}

test_every_commit_is_seen_while_readers_race_with_it() {
    start
    probe race mnt 400
    finish
}

test_mapped_pages_count_in_a_snapshot_a_commit_and_a_rollback() {
    start
    printf 'aaaa' >mnt/f
    probe map mnt/f bbbb vofs -C mnt snapshot create s >/dev/null
    equal "$(cat mnt/.vofs/snapshots/s/f)" bbbb
    probe map "$(vofs -C mnt txn begin work)/f" cccc vofs -C mnt txn commit work
    equal "$(cat mnt/f)" cccc
    probe map mnt/f dddd vofs -C mnt rollback s
    remount
    equal "$(cat mnt/f)" bbbb
    finish
}

test_abort_leaves_no_trace_and_gc_gives_its_space_back() {
    start
    probe tree mnt/tree 300
    vofs -C mnt gc
    manifest mnt >expected
    local used on_host work
    used=$(status_of used_bytes)
    on_host=$(host_bytes img)
    work=$(vofs -C mnt txn begin risky)
    rm -r "$work/tree"
    noise $((64 * MIB)) >"$work/big"
    echo 'a secret that must not linger' >"$work/secret"
    manifest mnt | diff expected -
    at_most $((used + 64 * MIB)) "$(status_of used_bytes)"
    exec 3<"$work/big"
    vofs -C mnt txn abort risky
    fails 1 'Stale' cat <&3
    exec 3<&-
    absent "$work"
    equal "$(vofs -C mnt txn list --json | jq length)" 0
    vofs -C mnt gc
    equal "$(status_of dead_versions)" 0
    at_most "$(status_of used_bytes)" $((used + 4096))
    at_most "$(host_bytes img)" $((on_host + 17 * MIB))
    remount
    manifest mnt | diff expected -
    finish
}

test_late_commit_stays_out_of_a_snapshot() {
    start
    echo old >mnt/f
    echo new >"$(vofs -C mnt txn begin work)/f"
    vofs -C mnt snapshot create between
    vofs -C mnt txn commit work
    equal "$(cat mnt/.vofs/snapshots/between/f mnt/f | xargs)" 'old new'
    remount
    equal "$(cat mnt/.vofs/snapshots/between/f mnt/f | xargs)" 'old new'
    finish
}

test_collision_is_refused_whole_and_names_the_path() {
    start
    echo base >mnt/$'odd\nname'
    local work
    work=$(vofs -C mnt txn begin work)
    echo ours | tee "$work"/$'odd\nname' >"$work/other"
    echo theirs >mnt/$'odd\nname'
    fails 3 '"odd\\nname"' vofs -C mnt txn commit work
    fails 3 '"committed": false' vofs -C mnt txn commit work --json
    fails 1 busy setfattr -n user.vofs.commit -v work mnt/.vofs
    absent mnt/other
    equal "$(cat mnt/$'odd\nname' "$work/other" | xargs)" 'theirs ours'
    finish
}

test_commands_as_attributes() {
    start
    send_command() { setfattr -n "user.vofs.$1" -v "$2" mnt/.vofs; }
    version() { getfattr --only-values -n user.vofs.version "$1"; }
    echo old | tee mnt/f >mnt/g
    send_command snapshot 'größe 1'
    send_command begin work
    fails 1 'File exists' send_command snapshot work
    fails 1 'File exists' send_command begin 'größe 1'
    fails 1 'No such file' send_command commit 'größe 1'
    fails 1 'No such file' send_command drop work
    fails 1 'No such file' send_command rollback nothing
    fails 1 'Invalid argument' send_command snapshot a/b
    fails 1 'Invalid argument' send_command begin .hidden
    fails 1 'not supported' setfattr -n user.vofs.commit -v work mnt
    echo new >mnt/.vofs/txn/work/f
    send_command commit work
    at_most $(($(version mnt/g) + 1)) "$(version mnt/f)"
    send_command rollback 'größe 1'
    equal "$(cat mnt/f)" old
    vofs -C mnt rollback "$(status_of undo_version)"
    equal "$(cat mnt/f)" new
    send_command drop 'größe 1'
    equal "$(getfattr -d -m - mnt mnt/f mnt/.vofs)" ""
    finish
}

test_views_are_separate_filesystems_to_programs() {
    start
    echo old >mnt/f
    vofs -C mnt snapshot create s
    local work
    work=$(vofs -C mnt txn begin)
    echo new >mnt/f
    fails 1 differ cmp mnt/f mnt/.vofs/snapshots/s/f
    fails 1 'cross-device' ln mnt/f "$work/link"
    mv mnt/f "$work/moved"
    equal "$(cat "$work/f" "$work/moved" | xargs)" 'old new'
    finish
}

test_commit_ends_while_a_program_tries_to_remove_the_control_directory() {
    start
    probe meddle mnt 2
    grep -qx b mnt/changed
    absent mnt/flickers
    finish
}

test_rollback_revives_a_directory_that_is_still_held() {
    start
    mkdir mnt/removed mnt/replaced mnt/other
    echo text | tee mnt/removed/f >mnt/replaced/f
    vofs -C mnt snapshot create before
    exec 3<mnt/removed 4<mnt/replaced
    rm -r mnt/removed mnt/replaced/f
    mv -T mnt/other mnt/replaced
    vofs -C mnt rollback before
    equal "$(cat mnt/removed/f mnt/replaced/f | xargs)" 'text text'
    touch mnt/removed/new
    exec 3<&- 4<&-
    finish
}

test_rename_during_a_commit_moves_the_committed_file() {
    start
    probe tree mnt/tree 1000
    local mode
    for mode in 700 750 755; do
        echo old >mnt/a
        find mnt/tree -printf '%s' >/dev/null
        chmod -R $mode "$(vofs -C mnt txn begin work)/tree"
        echo new >mnt/.vofs/txn/work/next
        mv mnt/.vofs/txn/work/next mnt/.vofs/txn/work/a
        probe rename mnt work a b
        equal "$(cat mnt/b)" new
    done
    finish
}

test_commit_whose_mapped_pages_do_not_fit_is_refused() {
    start --size 32M
    local work
    work=$(vofs -C mnt txn begin work)
    truncate -s 4096 "$work/f"
    fails 1 'No space left' probe fill mnt/ballast
    fails 1 'no space left' probe map "$work/f" "$(noise 3000 | base64 -w 0)" vofs -C mnt txn commit work
    absent mnt/f
    rm mnt/ballast
    remount
    fails 1 'lost a write' vofs -C mnt txn commit work
    finish
}

test_many_appenders_outlive_a_rollback() {
    start
    timeout 100 probe append mnt 100
    equal "$(cat mnt/* | sed 's/more//g')" ""
    finish
}

# First, more transactions come and go than there are tags for views. Then an even larger number of
# snapshots is made and kept.
test_inode_numbers_stay_distinct_and_fit_a_double_however_old_the_store() {
    start
    touch mnt/f
    vofs -C mnt snapshot create first
    probe churn mnt 4200 8300
    vofs -C mnt txn begin work
    stat -c %i mnt/{,.vofs/snapshots/first/,.vofs/txn/work/}f mnt/.vofs{,/txn} >numbers
    at_most "$(sort -n numbers | tail -n 1)" $((2 ** 53))
    stat -c %i mnt/.vofs/snapshots/[0-9]*/f >>numbers
    equal "$(sort -u numbers | wc -l)" 8305
    work=$(vofs -C mnt txn begin later)
    at_most "$(stat -c %i "$work/f")" $((2 ** 53))
    vofs unmount mnt
}
