# shellcheck shell=bash
# What a commit and a write of many extents mean to other programs.

# Like start, with the daemon's messages in the file log.
start_logged() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount -f img mnt 2>log &
    eventually mountpoint -q mnt
}

test_commit_is_one_instant_for_readers() {
    start
    probe instant mnt commit 300
    finish
}

test_commit_is_one_instant_also_for_a_file_that_is_being_written() {
    start
    probe scribble mnt 200
    finish
}

test_program_reads_what_it_wrote_while_transactions_begin() {
    start
    probe reread mnt page 500
    probe reread mnt word 500
    probe reread mnt mapped 500
    finish
}

test_commit_that_resizes_a_file_spares_what_programs_put_in_it() {
    start
    probe resize mnt 200
    probe misplace mnt 100
    probe refill mnt 300
    probe seek mnt 20
    finish
}

test_read_ends_where_a_commit_has_cut_a_file_that_is_being_written() {
    start
    probe pad mnt kept 400
    probe pad mnt reopened 400
    finish
}

test_file_that_joins_a_commit_late_shows_at_the_same_instant() {
    start
    probe late-file mnt 100
    finish
}

test_sizes_reach_the_kernel_though_a_program_goes_on_changing_the_transaction() {
    start
    probe straggle mnt 10
    finish
}

test_sizes_reach_the_kernel_though_the_first_mount_point_is_read_only() {
    need_root
    start
    mkdir other
    mount --bind mnt other
    mount -o remount,bind,ro mnt
    probe seek other 2
    umount other
    finish
}

test_sizes_of_many_open_files_reach_the_kernel_in_little_address_space() {
    start
    local pid used_kib
    pid=$(status_of pid)
    used_kib=$(awk '$1 == "VmSize:" {print $2}' "/proc/$pid/status")
    prlimit --pid "$pid" --as=$((used_kib * 1024 + 2048 * MIB))
    probe lengthen mnt 400 still 2
    finish
}

test_write_to_a_busy_file_spares_the_mappings_of_others() {
    start
    probe bystand mnt 200
    finish
}

test_open_file_keeps_what_a_commit_adds_to_it() {
    start
    probe overshoot mnt open
    finish
}

test_file_that_is_being_opened_keeps_what_a_commit_adds_to_it() {
    need_root
    start
    probe overshoot mnt opening
    finish
}

test_file_that_is_being_opened_ends_where_a_commit_has_cut_it() {
    need_root
    start
    probe undershoot mnt
    finish
}

# hold_reply_and_prepare_commit KIND COMMAND...: starts the command, and holds back the daemon's
# reply to it. Sets $caller to its pid. Then lengthens d/log in the transaction 'work'.
hold_reply_and_prepare_commit() {
    touch "hold-$1"
    "${@:2}" &
    caller=$!
    eventually test -e held
    printf committed >>"$(vofs -C mnt txn begin work)/d/log"
}

# Any arguments are a command through which to run the daemon.
late_chmod_reply_does_not_undo_a_commit() {
    start_lagging "$@"
    mkdir mnt/d
    printf old >mnt/d/log
    hold_reply_and_prepare_commit setattr chmod 640 mnt/d/log
    overtake_reply sh -ec 'vofs -C mnt txn commit work; printf live >>mnt/d/log'
    wait "$caller"
    equal "$(cat mnt/d/log)" oldcommittedlive
    finish
}

test_late_reply_to_a_change_of_attributes_does_not_undo_the_size_of_a_commit() {
    late_chmod_reply_does_not_undo_a_commit
}

test_late_reply_to_a_caller_that_the_daemon_cannot_see_does_not_undo_the_size_of_a_commit() {
    late_chmod_reply_does_not_undo_a_commit unshare --pid --fork
}

test_late_reply_to_a_link_does_not_undo_the_size_of_a_commit() {
    start_lagging
    mkdir mnt/{d,e}
    printf old >mnt/d/log
    hold_reply_and_prepare_commit link ln mnt/d/log mnt/e/link
    overtake_reply vofs -C mnt txn commit work
    wait "$caller"
    equal "$(stat -c %s mnt/d/log)" 12
    printf live >>mnt/d/log
    equal "$(cat mnt/d/log)" oldcommittedlive
    finish
}

test_very_late_reply_to_a_lookup_does_not_let_an_append_overwrite_a_rollback() {
    start
    mkdir mnt/d
    printf longer >mnt/d/log
    vofs -C mnt snapshot create longer
    truncate -s 1 mnt/d/log
    vofs unmount mnt
    mount_lagging
    stat mnt/d >/dev/null
    touch hold-lookup
    stat mnt/d/log &
    caller=$!
    eventually test -e held
    vofs -C mnt rollback longer
    rm held
    wait "$caller"
    printf live >>mnt/d/log
    equal "$(cat mnt/d/log)" longerlive
    finish
}

test_late_reply_to_a_creation_does_not_undo_the_size_of_a_commit() {
    start_lagging
    mkdir mnt/d
    mkfifo go
    hold_reply_and_prepare_commit create sh -c 'exec >>mnt/d/log; read -r _ <go; printf live'
    overtake_reply vofs -C mnt txn commit work
    echo >go
    wait "$caller"
    equal "$(cat mnt/d/log)" committedlive
    finish
}

test_open_file_that_a_rollback_brings_back_shorter_has_that_size() {
    start_logged
    probe revive mnt 100
    equal "$(cat log)" ''
    finish
}

test_open_file_that_a_rollback_brings_back_longer_has_that_size() {
    start_logged
    probe revive mnt 3000
    equal "$(cat log)" ''
    finish
}

test_renames_of_open_files_do_not_keep_a_change_from_locking_them() {
    start_logged
    probe lengthen mnt 100 renamed 25
    equal "$(cat log)" ''
    finish
}

test_killed_daemon_needs_no_guard_to_end_its_calls_on_its_own_mount() {
    start
    local round pid i fd fds
    for i in {1..40}; do echo short >"mnt/$i"; done
    vofs -C mnt snapshot create short
    for i in {1..40}; do echo longer >"mnt/$i"; done
    vofs -C mnt snapshot create long
    for round in {10..29}; do
        fds=()
        for i in {1..40}; do exec {fd}<"mnt/$i" && fds+=("$fd"); done
        pid=$(status_of pid)
        pkill -KILL -P "$pid" -x vofs-guard || [ $? = 1 ]
        while vofs -C mnt rollback short && vofs -C mnt rollback long; do :; done &>/dev/null &
        sleep "0.0$round"
        kill_daemon "$pid"
        wait $!
        for fd in "${fds[@]}"; do exec {fd}<&-; done
        vofs mount img mnt
    done
    finish
}

test_open_files_keep_their_times_and_can_be_freed_after_a_commit() {
    start
    local work
    noise $((8 * MIB)) | tee mnt/cut >mnt/deleted
    exec 3<mnt/cut 4<mnt/deleted
    work=$(vofs -C mnt txn begin work)
    truncate -s 100 "$work/cut"
    rm "$work/deleted"
    stat -c '%s %a %x %y' "$work/cut" >expected
    vofs -C mnt txn commit work
    stat -c '%s %a %x %y' - <&3 | diff expected -
    equal "$(stat -c %z - <&3)" "$(stat -c %z mnt)"
    equal "$(wc -c <&4)" $((8 * MIB))
    exec 3<&- 4<&-
    vofs -C mnt gc --history
    eventually is_less_than "$MIB" status_of used_bytes
    finish
}

test_open_program_keeps_its_privileges_through_a_commit() {
    need_root
    start
    local work
    echo old | tee mnt/capable >mnt/setuid
    exec 3<mnt/capable 4<mnt/setuid
    work=$(vofs -C mnt txn begin work)
    echo longer | tee "$work/capable" >"$work/setuid"
    setcap cap_net_raw+p "$work/capable"
    chmod 6755 "$work/setuid"
    vofs -C mnt txn commit work
    vofs -C mnt snapshot create privileged
    truncate -s 1 mnt/capable mnt/setuid
    vofs -C mnt rollback privileged
    vofs -C mnt txn begin work
    touch -d @1 mnt/.vofs/txn/work/{capable,setuid}
    vofs -C mnt txn commit work
    exec 3<&- 4<&-
    remount
    equal "$(getcap mnt/capable) $(stat -c %a mnt/setuid)" 'mnt/capable cap_net_raw=p 6755'
    finish
}

test_truncation_clears_capabilities_that_a_rollback_has_brought_back() {
    need_root
    start
    echo text >mnt/program
    setcap cap_net_raw+p mnt/program
    vofs -C mnt snapshot create capable
    setcap -r mnt/program
    probe cut mnt capable mnt/program
    equal "$(stat -c %s mnt/program) $(getcap mnt/program)" '1 '
    finish
}

test_write_is_one_instant_for_readers() {
    start
    probe instant mnt write 300
    finish
}

test_write_spares_what_others_do_to_the_rest_of_the_file() {
    start
    probe share mnt/f 200
    probe grow mnt/g 300
    finish
}

test_mapping_sees_the_new_content_and_size() {
    start
    printf o >mnt/f
    printf 'n%20000se' '' >"$(vofs -C mnt txn begin work)/f"
    equal "$(probe remap mnt work mnt/f 20001)" one
    finish
}

test_handles_into_a_committed_transaction_are_stale() {
    start
    local work
    work=$(vofs -C mnt txn begin work)
    mkdir "$work/d"
    echo text >"$work/d/f"
    exec 3<"$work/d/f" 5<"$work/d"
    exec 4>>"$work/d/f"
    cat "$work/d/f" >/dev/null
    vofs -C mnt txn commit work
    fails 1 Stale cat <&3
    fails 1 Stale bash -c 'echo more >&4'
    fails 1 Stale stat - <&5
    fails 1 Stale bash -c 'dd if=/dev/null conv=fsync >&4'
    exec 3<&- 4>&- 5<&-
    equal "$(cat mnt/d/f)" text
    finish
}

test_working_directory_in_an_ended_transaction_is_stale() {
    start
    local ending work
    for ending in abort commit; do
        work=$(vofs -C mnt txn begin work)
        mkdir "$work"/{d,removed}
        echo text >"$work/d/f"
        (
            top=$PWD
            cd "$work/d" || exit
            exec 3<../removed
            rmdir ../removed
            stat . f - <&3 >/dev/null
            (cd "$top" && vofs -C mnt txn $ending work)
            fails 1 Stale stat .
            fails 1 Stale stat f
            fails 1 Stale cat f
            fails 1 Stale stat - <&3
        )
        rm -rf mnt/d
    done
    finish
}

test_transaction_that_takes_the_name_of_an_ended_one_keeps_its_place() {
    start
    local work round
    mkdir mnt/d
    (cd mnt/d && seq 1000 | xargs touch)
    for round in $(seq 10); do
        work=$(vofs -C mnt txn begin work)
        absent "$work/mark"
        (
            cd "$work/d" || exit
            echo "$round" >../mark
            ls -l >/dev/null
            equal "$(env pwd -P)" "$work/d"
        )
        vofs -C mnt txn abort work
    done
    absent "$work"
    finish
}

test_large_commit_reaches_every_cached_file_and_name() {
    start
    local work n
    mkdir mnt/d
    echo old | tee mnt/d/changed{1..600} >/dev/null
    touch mnt/d/removed{1..600}
    work=$(vofs -C mnt txn begin work)
    for n in {1..600}; do
        echo new >"$work/d/changed$n"
        echo new >"$work/d/added$n"
        absent "mnt/d/added$n"
    done
    rm "$work"/d/removed*
    manifest "$work" >expected
    manifest mnt >/dev/null
    vofs -C mnt txn commit work
    for n in {1..600}; do absent "mnt/d/removed$n"; done
    equal "$(cat mnt/d/{changed,added}{1..600} | uniq -c | xargs)" '1200 new'
    manifest mnt | diff expected -
    finish
}

test_committed_tree_is_what_the_transaction_saw() {
    start
    mkdir -p mnt/was-dir/deep mnt/remade mnt/subtree/a/b
    touch mnt/was-dir/deep/f mnt/was-file mnt/remade/{old,same} mnt/subtree/a/b/f
    manifest mnt >/dev/null
    local work
    work=$(vofs -C mnt txn begin work)
    (
        cd "$work" && rm -r was-dir was-file remade && mkdir was-file remade
        echo new | tee was-dir was-file/f remade/new >remade/same
        mv subtree/a moved && echo new >moved/b/f
    )
    manifest "$work" >expected
    vofs -C mnt diff work | tr '\t\n' ' ;' >listed
    equal "$(cat listed)" "M moved/b/f;A remade/new;D remade/old;M remade/same;R subtree/a moved;\
D was-dir;A was-dir;D was-dir/deep;D was-dir/deep/f;D was-file;A was-file;A was-file/f;"
    vofs -C mnt txn commit work
    manifest mnt | diff expected -
    finish
}

test_preference_settles_a_conflict_also_for_open_files() {
    start
    local side
    for side in txn live; do
        echo base >mnt/f
        rm -f mnt/new
        vofs -C mnt txn begin work
        echo txn | tee mnt/.vofs/txn/work/f >mnt/.vofs/txn/work/new
        echo live | tee mnt/f >mnt/new
        exec 3<mnt/new 4<mnt/f
        fails 3 '^    new$' vofs -C mnt txn commit work
        fails 2 'choose txn or live' vofs -C mnt txn commit work --prefer mine
        vofs -C mnt txn commit work --prefer $side
        equal "$(cat mnt/f mnt/new - <&3 | xargs) $(cat <&4)" "$side $side live $side"
    done
    exec 3<&- 4<&-
    finish
}

test_serializable_transaction_minds_what_it_read_and_listed() {
    start
    mkdir mnt/d
    echo base | tee mnt/read mnt/unread >mnt/d/f
    local name work
    for name in passes reads lists; do
        work=$(vofs -C mnt txn begin $name --isolation serializable)
        touch "$work/$name"
        ls "$work/d" >/dev/null
    done
    cat mnt/.vofs/txn/reads/read >/dev/null
    remount
    echo changed | tee mnt/read mnt/unread >mnt/d/f
    fails 3 '^    read$' vofs -C mnt txn commit reads
    vofs -C mnt txn commit passes
    touch mnt/d/new
    fails 3 '^    d/new$' vofs -C mnt txn commit lists
    fails 3 'safest to do that work again' vofs -C mnt txn commit lists --prefer txn
    vofs -C mnt txn commit lists --prefer txn:d/new
    equal "$(echo mnt/list? mnt/d/*)" 'mnt/lists mnt/d/f mnt/d/new'
    fails 2 'choose snapshot or serializable' vofs -C mnt txn begin --isolation strict
    finish
}

test_eight_tellers_keep_the_total_while_the_daemon_is_killed() {
    start --size 64M
    RANDOM=2
    local round pid moves conflicts audits
    for ((round = 0; round < ${KILLS:-15}; round++)); do
        pid=$(status_of pid)
        probe bank mnt ledger "$round" >"run$round" &
        eventually grep -q open "run$round"
        sleep "0.$((RANDOM % 6))$((RANDOM % 10))"
        kill_daemon "$pid"
        wait $!
        vofs mount img mnt
        vofs -C mnt txn abort --interrupted
    done
    read -r moves conflicts audits < <(awk '{a += $1; b += $2; c += $3} END {print a, b, c}' run*)
    at_most 1 $((moves * conflicts * audits))
    note "$moves moves, $conflicts conflicts and $audits audits"
    finish
}

test_write_takes_extents_and_trims_over_several_files() {
    start
    noise "$MIB" | tee mnt/a >expected
    printf 0123456789 >mnt/b
    noise 300000 2 >large
    printf abc >small
    echo text | vofs write mnt/a 600K large mnt/b 2 small mnt/a 4K trim:8K mnt/a 5K trim:0 mnt/b 12 -
    dd if=large of=expected bs=1K seek=600 conv=notrunc status=none
    fallocate -p -o 4K -l 8K expected
    cmp mnt/a expected
    cmp mnt/b <(printf '01abc56789\0\0text\n')
    kill_daemon
    vofs mount img mnt
    cmp mnt/a expected
    (cd mnt && vofs run -- vofs write b 0 ../small)
    equal "$(head -c 5 mnt/b)" abcbc
    finish
}

test_write_that_fails_writes_nothing() {
    start --size 32M
    echo old | tee mnt/a mnt/b >outside
    echo new >small
    noise $((40 * MIB)) >vast
    local work
    work=$(vofs -C mnt txn begin)
    fails 1 'no space left' vofs write mnt/a 0 small mnt/b 0 vast
    fails 1 'must not overlap' vofs write mnt/b 0 small mnt/a 0 small mnt/a 2 small
    fails 1 'one vofs mount' vofs write mnt/a 0 small outside 0 small
    fails 1 'one view' vofs write mnt/a 0 small "$work/b" 0 small
    fails 1 'missing: No such file' vofs write mnt/a 0 small mnt/b 0 missing
    fails 1 'mnt/c: does not exist' vofs write mnt/a 0 small mnt/c 0 small
    fails 2 'not a size' vofs write mnt/a 0 small mnt/b first small
    fails 2 'in threes' vofs write mnt/a 0 small mnt/b
    fails 2 'only one SOURCE' vofs write mnt/a 0 - mnt/b 0 -
    equal "$(cat mnt/a mnt/b outside "$work/b" | xargs)" 'old old old old'
    finish
}

test_many_writers_at_once_do_not_starve_the_daemon() {
    start
    head -c 40 /dev/zero >mnt/f
    printf x >one
    seq 0 39 | timeout 100 xargs -P 40 -I '{}' sh -c 'vofs write mnt/f {} one && cat mnt/f' >/dev/null
    equal "$(tr -d x <mnt/f | wc -c)" 0
    finish
}

test_file_that_loses_by_preference_is_freed() {
    start
    local work
    work=$(vofs -C mnt txn begin work)
    echo wins >"$work/f"
    noise $((8 * MIB)) >mnt/f
    vofs -C mnt txn commit work --prefer txn
    vofs -C mnt gc --history
    at_most "$(status_of used_bytes)" "$MIB"
    finish
}
