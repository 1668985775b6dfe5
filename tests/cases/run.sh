# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# The commands run and diff.
# These tests also run on a tracked directory.

test_run_commits_on_success_and_rolls_back_otherwise() {
    start
    mkdir mnt/d
    (cd mnt/d && vofs run sh -c 'echo in >relative; echo in >"$0/absolute"; pwd -P' "$OLDPWD/mnt") >seen
    equal "$(cat seen mnt/d/relative mnt/absolute | xargs)" "$PWD/mnt/d in in"
    fails 7 'are shelved' vofs -C mnt run -- sh -c 'rm -r mnt/d mnt/absolute; exit 7'
    fails 127 'nothing: command not found' vofs -C mnt run -- nothing
    fails 126 'Permission denied' vofs -C mnt run -- mnt/absolute
    fails 125 'not inside a vofs mount' vofs run -- true
    fails 1 "only a part of a vofs, as 'vofs run'" vofs -C mnt run -- vofs -C mnt/d status
    fails 125 'invalid name' vofs -C mnt run --name a/b -- true
    fails 2 'only one of' vofs -C mnt run --keep --ask -- true
    fails 2 'only with --dry-run or --ask' vofs -C mnt run --patch -- true
    fails 2 'only with --dry-run or --ask' vofs -C mnt run --keep -z -- true
    equal "$(cat mnt/d/relative)$(transactions)" in
    vofs -C mnt log | grep -qF "before commit of run: sh -c 'echo in >relative;"
    finish
}

test_dry_run_ask_and_keep() {
    start
    equal "$(vofs -C mnt run --dry-run -- touch mnt/dry)" $'A\tdry'
    vofs -C mnt run --dry-run -- sh -c 'cd mnt && seq 20000 | xargs touch' | head -n 1 >/dev/null || true
    echo n | setsid -w vofs -C mnt run --ask -- touch mnt/refused
    fails 0 '^vofs: its changes to the tree are shelved' setsid -w vofs -C mnt run --ask -- touch mnt/unanswered
    equal "$(vofs -C mnt run --dry-run -- true 2>&1)" 'vofs: the diff is empty; it covers only the files in the tree'
    equal "$(echo Yes | setsid -w vofs -C mnt run --ask -- touch mnt/accepted)" $'A\taccepted'
    answer_on_terminal 'echo n | vofs -C mnt run --ask -- touch mnt/typed' y
    fails 4 'work: is kept open' vofs -C mnt run --keep --name work -- sh -c 'touch mnt/kept; exit 4'
    equal "$(cd mnt && echo *) $(transactions)" 'accepted typed work:open'
    vofs -C mnt txn commit work
    equal "$(vofs -C mnt log --json | jq -r '.[-1].command')" "sh -c 'touch mnt/kept; exit 4'"
    finish
}

test_command_starts_in_the_working_directory_as_the_help_says() {
    start
    equal "$(vofs -C mnt run --dry-run -- pwd -P)" "$PWD"
    fails 0 '^  -C.*the command still starts here' vofs run --help
    finish
}

test_conflict_exits_125_and_keeps_the_transaction() {
    start
    exec 3>mnt/f
    fails 125 '^    f$' vofs -C mnt run --name work -- sh -c 'echo txn >mnt/f; echo live >&3'
    exec 3>&-
    equal "$(cat mnt/f) $(transactions)" 'live work:open'
    finish
}

# Starts a run that waits, and sets pid and child.
start_waiting() {
    rm -f child
    env --default-signal vofs -C mnt run --name work -- \
        sh -c "$1"'; touch mnt/f; echo $$ >child; while :; do sleep 0.05; done' &
    pid=$!
    eventually test -s child
    child=$(cat child)
}

test_signals_reach_the_command_and_end_vofs_as_they_end_it() {
    start
    local pid child status=0
    start_waiting :
    kill -STOP "$child"
    eventually is_stopped "$pid"
    kill -CONT "$pid"
    kill -TERM "$pid"
    wait "$pid" || status=$?
    equal $status 143
    absent mnt/f
    equal "$(transactions)" ""
    start_waiting 'trap "exit 0" INT'
    kill -INT "$pid"
    wait "$pid"
    test -e mnt/f
    equal "$(vofs -C mnt run grep -E '^Sig(Blk|Ign)' /proc/self/status)" \
        "$(grep -E '^Sig(Blk|Ign)' /proc/self/status)"
    finish
}

test_run_leaves_alone_a_later_transaction_of_its_name() {
    start
    local pid child
    start_waiting 'trap "exit 0" TERM'
    vofs -C mnt txn abort work
    touch "$(vofs -C mnt txn begin work)/unfinished"
    kill -TERM "$pid"
    local status=0
    wait "$pid" || status=$?
    equal "$status $(transactions)" '125 work:open'
    absent mnt/unfinished
    finish
}

test_process_that_is_left_behind_does_not_hold_up_the_unmount() { # mount only
    need_fuse
    need_root
    mkdir mnt
    mount -t tmpfs below mnt
    vofs mkfs img
    vofs mount img mnt
    vofs -C mnt run --keep --name work -- sh -c 'exec 3>mnt/f; sleep 300 & echo $! >child'
    vofs -C mnt txn commit work
    trap 'kill "$(cat child)"' EXIT
    finish
    equal "$(findmnt -no SOURCE mnt)" below
}

is_unmounted() {
    ! grep -qF " $PWD/mnt " /proc/self/mounts
}

test_unmount_waits_for_a_file_that_is_open_in_another_namespace() { # mount only
    start
    unshare -Urm sh -c 'exec 3>mnt/f; touch ready; while [ ! -e go ]; do sleep 0.05; done; echo late >&3' &
    eventually test -e ready
    # The pause is time for the daemon to stop, if it were to.
    (eventually is_unmounted && sleep 1 && touch go) &
    remount
    equal "$(cat mnt/f)" late
    finish
}

has_subreaper() {
    pgrep -P "$1" -x subreaper >/dev/null
}

test_signal_reaches_the_command_once_however_it_is_sent() {
    start
    setsid vofs -C mnt run --name "signals-$$" -- probe signals ready >count &
    local pid=$!
    eventually test -e ready
    eventually has_subreaper "$pid"
    kill -s RTMIN -- "-$pid"
    kill -s RTMIN "$pid"
    pkill --signal RTMIN -g "$pid" -f "run --name signals-$$"
    kill -s RTMIN+1 "$pid"
    wait "$pid"
    equal "$(cat count)" 3
    finish
}

test_run_ends_with_a_command_that_was_stopped_and_continued_by_itself() {
    start
    local pid child
    start_waiting 'trap "exit 0" TERM'
    kill -STOP "$child"
    eventually is_stopped "$pid"
    kill -CONT "$child"
    kill -TERM "$child"
    eventually has_ended "$pid"
    test -e mnt/f
    finish
}

test_run_refuses_a_working_directory_that_would_stay_in_the_live_tree() { # mount only
    start
    mkdir mnt/old
    local top=$PWD
    (
        cd mnt/old || exit
        (cd .. && vofs run -- mv old new)
        fails 125 'cd to it anew' vofs -C "$top/mnt" run --dry-run -- touch f
    )
    absent mnt/new/f
    mkdir bound
    fails 125 'cd to it anew' unshare -Urm sh -c \
        'mount --bind mnt/new bound && cd bound && vofs -C ../mnt run --dry-run -- touch f'
    absent mnt/new/f
    finish
}

test_killed_run_leaves_an_interrupted_transaction() {
    start
    local pid child
    start_waiting :
    kill -KILL "$pid"
    wait "$pid" || true
    eventually has_ended "$child"
    remount
    equal "$(transactions) $(vofs -C mnt diff work)" $'work:interrupted A\tf'
    absent mnt/f
    fails 1 'with --force' vofs -C mnt txn commit work
    vofs -C mnt txn commit work --force
    test -e mnt/f
    finish
}

test_ask_asks_after_a_failure_and_again_on_an_unknown_answer() {
    start
    printf 'yep\ny n\n Y \r\n' | fails 3 'failed\. Commit' setsid -w vofs -C mnt run --ask -- sh -c 'touch mnt/f; exit 3'
    answer_on_terminal 'vofs -C mnt run --ask -- touch mnt/g' maybe yes
    equal "$(grep -o 'Please answer' screen)" 'Please answer'
    # The terminal is left to a process group that has gone.
    answer_on_terminal "vofs -C mnt run --ask -- bash --norc -ic 'touch mnt/killed; kill -9 \$\$'" y || true
    rm mnt/killed
    printf '%s\n' 1 2 3 4 5 y | setsid -w vofs -C mnt run --ask --name data -- touch mnt/h
    equal "$(cd mnt && echo *) $(transactions --shelved)" 'f g data:shelved'
    finish
}

test_in_enters_an_open_transaction_and_leaves_it_open() {
    start
    mkdir mnt/d
    local work
    work=$(vofs -C mnt txn begin work)
    equal "$(vofs -C mnt run --in work -- sh -c 'touch mnt/first; echo "$VOFS_TXN"')" work
    (cd "$work/d" && fails 5 read-only vofs run --in work -- sh -c 'touch ../first second; exit 5')
    fails 127 'not found' vofs -C mnt run --in work -- nothing
    fails 125 'cannot be allowed' vofs -C mnt run --in work --allow /dev/null/x -- true
    equal "$(transactions) $(vofs -C mnt diff work | xargs)" 'work:open A d/second A first'
    fails 125 'other: no such transaction' vofs -C mnt run --in other -- true
    fails 2 'with --in' vofs -C mnt run --in work --dry-run -- true
    fails 2 'with --in' vofs -C mnt run --in work --name x -- true
    [[ $(vofs -C mnt run -- printenv VOFS_TXN) == run-* ]]
    finish
}

# reported STATUS EXPECTED OPTION_OR_COMMAND...
reported() {
    local status=0
    vofs -C mnt run --report report "${@:3}" || status=$?
    equal "$status $(jq -r '[.name, .outcome, .status, .changes[].path, "|", .conflicts[]] | join(" ")' report)" "$1 $2"
}

test_report_tells_each_outcome() {
    start
    reported 0 'a committed 0 f |' --name a -- touch mnt/f
    reported 0 'b discarded 0 g |' --name b --dry-run -- touch mnt/g
    reported 4 'c shelved 4 g |' --name c -- sh -c 'touch mnt/g; exit 4'
    reported 143 'c shelved 143 h |' --name c -- sh -c 'touch mnt/h; kill $$'
    reported 1 'd discarded 1 |' --name d -- false
    reported 0 'e kept 0 g |' --name e --keep -- touch mnt/g
    reported 0 'e kept 0 g h |' --in e -- touch mnt/h
    reported 125 ' discarded 125 |' --name e -- true
    reported 125 'f kept 125 f | f' --name f -- sh -c 'echo txn >mnt/f; echo live >&3' 3>mnt/f
    vofs -C mnt run --report mnt/inside -- test ! -e mnt/inside
    equal "$(jq -c .changes mnt/inside)" '[]'
    vofs -C mnt run --report /dev/stdout -- echo 1 >both
    equal "$(jq -sc 'map(type)' both)" '["number","object"]'
    equal "$(vofs -C mnt run --report - -- true | jq -r .outcome)" committed
    local bad
    for bad in missing/report img mnt ''; do
        fails 125 'cannot take the report' vofs -C mnt run --report "$bad" -- touch mnt/ran
    done
    absent mnt/ran
    finish
}

# The loops take their names from one small pool, so that a name is used again the moment it is free.
test_parallel_runs_never_fail_by_chance() {
    [ "$TREE" = mount ] || local RUNS=${RUNS:-8}
    start
    local loop round
    for loop in 1 2 3 4 5 6 7 8; do
        for round in $(seq "${RUNS:-40}"); do
            vofs -C mnt run -- sh -c "echo $round >mnt/f$loop"
            until vofs -C mnt run --name "n$((round % 2))" -- sh -c "echo $round >mnt/g$loop" 2>"said$loop"; do
                grep -q 'of that name exists' "said$loop" || die "$(cat "said$loop")"
            done
            echo "$round" >"done$loop"
        done &
    done
    wait
    equal "$(cat done? mnt/[fg]? | uniq -c | xargs)$(transactions)" "24 ${RUNS:-40}"
    equal "$(ls -A "$HOME")" "$([ "$TREE" = mount ] || echo .local)"
    finish
}

test_diff_quotes_paths_unless_told_not_to() { # mount only
    start
    mkdir mnt/d
    echo old | tee mnt/d/f >mnt/$'new\nline'
    ln mnt/d/f mnt/link
    vofs -C mnt snapshot create before
    echo new >mnt/link
    mv mnt/$'new\nline' mnt/$'\xff'
    touch mnt/d
    equal "$(vofs -C mnt diff before | tr '\t\n' ' ;')" 'M d/f;M link;R "new\nline" "\377";'
    vofs -C mnt diff before -z | cmp - <(printf 'M\0d/f\0M\0link\0R\0new\nline\0\377\0')
    vofs -C mnt snapshot create after
    equal "$(vofs -C mnt diff after before --json | jq -c '.[2] | [.status, .path]')" '["R","new\nline"]'
    equal "$(vofs -C mnt diff after)" ""
    fails 1 'nothing: no such transaction, snapshot' vofs -C mnt diff before nothing
    vofs unmount mnt
    vofs mount img mnt -o ro
    equal "$(vofs -C mnt diff before | wc -l)" 3
    finish
}

test_patch_turns_the_old_tree_into_the_new() {
    start
    local odd='-a $(touch hacked) "b"' work
    mkdir -p mnt/dir/sub mnt/was-dir
    seq 30 | tee mnt/{edited,gone,moved,mode,was-file} mnt/dir/sub/{f,g} mnt/was-dir/f >"mnt/$odd"
    ln -s edited mnt/link
    cp -a mnt copy
    work=$(vofs -C mnt txn begin work)
    (
        cd "$work" && sed -i s/15/fifteen/ edited "./$odd" && rm -r gone was-file was-dir
        mv moved 'moved here' && chmod +x mode && ln -sf mode link && touch empty
        mv dir renamed && printf 'no newline' >>renamed/sub/f && rm renamed/sub/g
        mkdir was-file && echo new | tee was-file/f >was-dir
    )
    vofs -C mnt diff work --patch >changes
    grep -qx 'rename to renamed/sub/f' changes
    (cd copy && git apply ../changes)
    diff -r --no-dereference copy "$work"
    test -x copy/mode
    absent hacked
    finish
}

test_commit_by_version_spares_a_later_transaction_of_the_name() {
    start
    local version
    vofs -C mnt txn begin work
    version=$(vofs -C mnt txn list --json | jq '.[0].version')
    vofs -C mnt txn abort work
    echo later >"$(vofs -C mnt txn begin work)/f"
    fails 1 'No such file' setfattr -n user.vofs.commit -v "work/version=$version" "$CONTROL"
    test ! -e mnt/f
    version=$(vofs -C mnt txn list --json | jq '.[0].version')
    setfattr -n user.vofs.commit -v "work/version=$version" "$CONTROL"
    equal "$(cat mnt/f)" later
    finish
}

test_run_commits_no_other_transaction_that_took_its_name_during_the_question() {
    start
    mkfifo answer
    exec 3<>answer
    vofs -C mnt run --ask --name work -- touch mnt/own <answer >screen 2>&1 &
    local run=$! status=0
    eventually grep -q 'Commit these' screen
    vofs -C mnt txn abort work
    touch "$(vofs -C mnt txn begin work)/other"
    echo y >&3
    wait $run || status=$?
    exec 3>&-
    equal "$status $(ls mnt)" '125 '
    grep 'was aborted by another program' screen
    test -e "$CONTROL/txn/work/other"
    finish
}
