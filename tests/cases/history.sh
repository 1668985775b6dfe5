# shellcheck shell=bash
# Restore points, and the commands that use them.
# These tests also run on a tracked directory.

causes() {
    vofs -C mnt log --json | jq -r 'map(.cause) | join(" ")'
}

has_causes() {
    [ "$(causes)" = "$1" ]
}

test_deleted_file_comes_back_from_a_point_that_nobody_made() { # mount only
    start
    mkdir -p mnt/d/deep
    echo precious >mnt/d/deep/f
    setfattr -n user.mark -v kept mnt/d/deep/f
    manifest mnt/d >expected
    local moment version
    moment=$(TZ=XYZ-9 date '+%F %T.%N')
    eventually has_causes 'timer timer'
    rm -r mnt/d
    echo other >mnt/other
    equal "$(vofs history mnt/d/deep/f --json | jq -c 'map([.type, .size_bytes])')" \
        '[["file",9],["deleted",null]]'
    version=$(vofs history mnt/d/deep/f | awk 'NR == 1 {print $1}')
    equal "$(cat "$CONTROL/versions/$version/d/deep/f")" precious
    TZ=XYZ-9 vofs restore mnt/d/./gone/..//deep/f --at "$moment" --keep-times
    manifest mnt/d | diff expected -
    equal "$(vofs -C mnt diff "$version")" $'A\tother'
    fails 1 'did not exist at that point' vofs restore mnt/other --at "$version"
    fails 1 'does not reach back' vofs restore mnt/d --at '2 days ago'
    fails 1 'no such transaction, snapshot or version' vofs restore mnt/d --at someday
    fails 1 'neither the live tree nor its history' vofs history mnt/never
    fails 1 'not inside a vofs mount' vofs history expected
    finish
}

test_restore_of_a_directory_is_exact_and_can_be_undone() { # mount only
    start
    probe tree mnt/tree 300
    noise $((4 * MIB)) >mnt/tree/big
    manifest mnt/tree >expected
    vofs -C mnt snapshot create before
    find mnt/tree -name '*1*' -prune -exec rm -r '{}' +
    echo extra | tee mnt/outside mnt/tree/extra | dd of=mnt/tree/big conv=notrunc status=none
    manifest mnt >spoilt
    exec 3<mnt/tree/big
    local undo
    undo=$(cd mnt/tree && vofs restore . --at before --keep-times --json | jq .undo_version)
    manifest mnt/tree | diff expected -
    cmp - <(noise $((4 * MIB))) <&3
    exec 3<&-
    equal "$(cat mnt/outside)" extra
    vofs -C mnt rollback "$undo"
    manifest mnt | diff spoilt -
    finish
}

test_commit_and_rollback_can_each_be_undone() {
    start
    echo first >mnt/f
    vofs -C mnt run -- sh -c 'echo second >mnt/f'
    vofs -C mnt snapshot create later
    local before undo
    before=$(vofs -C mnt log --json | jq '.[] | select(.cause == "commit").version')
    undo=$(vofs -C mnt rollback "$before" | sed 's/.*run: //')
    equal "$(cat mnt/f "$CONTROL/snapshots/later/f" | xargs)" 'first second'
    vofs -C mnt gc
    remount
    eval "$undo"
    equal "$(cat mnt/f)" second
    finish
}

test_time_that_is_printed_leads_back_to_its_point() {
    start
    local round time
    for round in 1 2 3; do
        echo $round >mnt/f
        vofs -C mnt run -- sh -c 'echo changed >mnt/f'
        time=$(vofs -C mnt log | awk 'END {print $2}')
        vofs history mnt/f | grep -qF "$time"
        vofs restore mnt/f --at "$time"
        equal "$(cat mnt/f)" $round
    done
    finish
}

test_time_that_is_yet_to_come_gets_a_warning() {
    start
    local warning='^vofs: 2200-01-01: warning: is in the future \(2200-01-01T00:00:00Z\)'
    export TZ=UTC
    echo text >mnt/f
    fails 0 "$warning" vofs -C mnt diff 2200-01-01
    fails 0 "$warning" vofs restore mnt/f --at 2200-01-01
    fails 0 "$warning" vofs -C mnt rollback 2200-01-01
    vofs -C mnt snapshot create 2200-01-01
    equal "$(cat mnt/f)$(vofs -C mnt diff 2200-01-01 now 2>&1)" text
    finish
}

test_history_yields_before_a_write_fails_and_the_log_says_so() { # mount only
    start --size 64M
    noise $((20 * MIB)) >mnt/old
    vofs -C mnt run -- rm mnt/old
    at_most $((20 * MIB)) "$(status_of history_bytes)"
    at_most "$(status_of used_bytes)" "$MIB"
    noise "$(($(df -B1 --output=avail mnt | tail -n 1) - MIB))" >mnt/new
    remount
    vofs -C mnt log | grep -q 'run: rm mnt/old  (gone: it yielded its space at'
    finish
}

test_lists_show_what_holds_the_space() {
    start
    noise $((8 * MIB)) >mnt/f
    vofs -C mnt snapshot create holder
    rm mnt/f
    noise $((4 * MIB)) >"$(vofs -C mnt txn begin work)/g"
    vofs -C mnt snapshot list | grep -qE ' 8\.[01] MiB  holder$'
    vofs -C mnt txn list | grep -qE ' 4\.[01] MiB  work$'
    vofs -C mnt status | grep -qE '8\.[01] MiB for snapshots and 4\.[01] MiB for transactions'
    finish
}

test_history_can_be_dropped_or_turned_off() { # mount only
    start
    noise $((8 * MIB)) >mnt/f
    vofs -C mnt run -- rm mnt/f
    remount # makes the timer's point now, which could otherwise come during the gc
    vofs -C mnt gc --history
    equal "$(causes) $(status_of history_bytes)" ' 0'
    vofs unmount mnt
    fails 2 'takes on or off' vofs mount img mnt -o history=never
    vofs mount img mnt -o history=off
    vofs -C mnt gc
    vofs -C mnt snapshot create empty
    vofs -C mnt run -- sh -c 'probe noise 8388608 1 >mnt/f'
    vofs -C mnt rollback empty
    equal "$(causes)" 'snapshot rollback'
    at_most $((8 * MIB)) "$(status_of history_bytes)"
    vofs -C mnt gc
    equal "$(status_of history_bytes) $(status_of undo_version)" '0 null'
    finish
}

test_status_tells_how_to_undo_even_if_a_snapshot_is_named_like_the_version() {
    start
    vofs -C mnt snapshot create empty
    echo kept >mnt/f
    vofs -C mnt snapshot create "$(vofs -C mnt rollback empty --json | jq .undo_version)"
    vofs -C mnt rollback "$(vofs -C mnt status | sed -nE "s/^undo.*rollback ([0-9]+)'.*/\1/p")"
    equal "$(cat mnt/f)" kept
    finish
}

test_restore_gives_the_present_time_to_what_it_changes_so_that_make_rebuilds() {
    start
    mkdir mnt/d
    printf 'product: d/source\n\tcp d/source product\n' >mnt/Makefile
    echo good | tee mnt/d/{source,same} >mnt/d/gone
    touch -d @1000 mnt/d/*
    vofs -C mnt snapshot create good
    echo broken >mnt/d/source
    rm mnt/d/gone
    touch -d @2000 mnt/d/same
    MAKEFLAGS='' make -C mnt
    vofs restore mnt/d --at good
    MAKEFLAGS='' make -C mnt
    equal "$(cat mnt/product) $(stat -c %Y mnt/d/same)" 'good 2000'
    equal "$(stat -c %y mnt/d/gone)" "$(stat -c %y mnt/d/source)"
    vofs restore mnt/d --at good
    MAKEFLAGS='' make -qC mnt
    setfattr -n user.vofs.restore -v --keep-times/good/d "$CONTROL"
    equal "$(stat -c %Y mnt/d/* | xargs)" '1000 1000 1000'
    finish
}

test_large_deletion_can_be_undone_after_further_runs() { # mount only
    start --size 128M
    noise $((20 * MIB)) >mnt/f
    vofs -C mnt run -- rm mnt/f
    local before
    before=$(vofs -C mnt log --json | jq '[.[] | select(.cause == "commit")][-1].version')
    vofs -C mnt run -- true
    equal "$(causes | grep -o commit | xargs)" commit
    vofs -C mnt run -- touch mnt/g
    remount
    vofs -C mnt gc
    vofs restore mnt/f --at "$before"
    noise $((20 * MIB)) | cmp - mnt/f
    finish
}

test_transaction_is_charged_with_what_the_live_tree_has_lost() {
    start
    noise $((8 * MIB)) >mnt/f
    vofs -C mnt txn begin forgotten
    rm mnt/f
    vofs -C mnt gc --history
    equal "$(status_of snapshot_bytes) $(status_of settling)" '0 false'
    at_most $((8 * MIB)) "$(status_of transaction_bytes)"
    equal "$(vofs -C mnt txn list --json | jq -c ".[0] | [.held_bytes > $((8 * MIB)), .settling]")" '[true,false]'
    finish
}

test_copy_out_of_a_point_does_not_make_that_point_yield() { # mount only
    start --size 64M
    noise $((24 * MIB)) >mnt/f
    vofs -C mnt run -- rm mnt/f
    local point
    point=$CONTROL/versions/$(vofs -C mnt log --json | jq '[.[] | select(.cause == "commit")][-1].version')
    fails 1 'No space left' dd if="$point/f" of=mnt/copy bs=128K iflag=direct
    dd if="$point/f" bs=128K iflag=direct status=none | cmp - <(noise $((24 * MIB)))
    exec 8<"$point/f"
    vofs -C mnt gc --history
    equal "$(status_of history_bytes)" 0
    exec 8<&-
    finish
}
