# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# The processes that a command leaves running, and the seal that follows them.

test_leftover_is_waited_for_while_it_writes() {
    start
    fails 0 'waiting.*: .*sh \([0-9]+\)' vofs -C mnt run -- \
        sh -c 'for i in $(seq 25); do echo $i >mnt/f; sleep 0.1; done &'
    vofs -C mnt run -- setsid -f probe count-mapped mnt/mapped 25
    equal "$(cat mnt/f) $(head -n 1 mnt/mapped)" '25 25'
    finish
}

test_quiet_leftovers_get_term_and_then_kill_and_their_last_writes_show() {
    start
    echo text >mnt/precious
    cat >leave-three <<'END'
setsid sh -c 'trap "touch mnt/farewell; exit" TERM; echo $$ >polite; sleep 300 & wait' &
sh -c 'trap "" TERM; echo $$ >deaf; sleep 300; rm mnt/precious' &
sh -c 'echo $$ >stopped; kill -STOP $$' &
until [ -s polite ] && [ -s deaf ] && [ -s stopped ]; do sleep 0.05; done
END
    equal "$(echo y | setsid -w vofs -C mnt run --ask -- sh leave-three 2>said)" $'A\tfarewell'
    grep -E "ending.*sh \($(cat deaf)\)" said
    has_ended "$(cat polite)"
    has_ended "$(cat deaf)"
    has_ended "$(cat stopped)"
    equal "$(cd mnt && echo *)" 'farewell precious'
    finish
}

test_leftover_that_goes_on_writing_leaves_the_transaction_open() {
    start
    local status=0
    vofs -C mnt run --name work -- \
        sh -c 'while date >mnt/f; do sleep 0.1; done & echo $! >writer' 2>said || status=$?
    trap 'kill "$(cat writer)" || true' EXIT
    grep "still being written after 30 s.*sh ($(cat writer))" said
    equal "$status $(transactions)" '125 work:open'
    rm mnt/.vofs/txn/work/f
    eventually test -e mnt/.vofs/txn/work/f
    absent mnt/f
    vofs -C mnt txn abort work
    finish
}

test_leftovers_run_on_with_keep_and_hold_no_pipe_of_ours() {
    go_outside
    start
    vofs -C mnt run --keep --name work -- sh -c \
        '(until [ -e go ]; do sleep 0.05; done; touch ~/.npm/late mnt/late) >/dev/null 2>&1 &' | cat
    vofs -C mnt run -- true
    touch go
    eventually test -e mnt/.vofs/txn/work/late
    eventually test ! -e ~/.cargo
    equal "$(transactions) $(ls ~/.npm)" 'work:open late'
    finish
}

test_run_without_leftovers_says_nothing_and_spares_children_that_it_inherits() {
    start
    sh -c '(sleep 0.2; setsid -f sh -c "echo \$\$ >orphan; exec sleep 300") & sleep 300 & echo $! >sibling
        exec vofs -C mnt run -- sh -c "until [ -s orphan ]; do sleep 0.05; done"' 2>said
    trap 'kill "$(cat orphan)" "$(cat sibling)"' EXIT
    equal "$(cat said)" ''
    kill -0 "$(cat orphan)" "$(cat sibling)"
    finish
}

test_transaction_takes_no_change_between_its_diff_and_its_commit() {
    start
    echo text >mnt/precious
    mkfifo answer
    setsid -w vofs -C mnt run --ask --name work -- \
        sh -c 'touch mnt/shown; until [ -e go ]; do sleep 0.05; done' <answer 2>question &
    exec 4>answer
    eventually test -e mnt/.vofs/txn/work/shown
    exec 3>>mnt/.vofs/txn/work/precious
    touch go
    eventually grep -qF '[y/N]' question
    fails 1 Read-only rm mnt/.vofs/txn/work/precious
    fails 1 Read-only bash -c 'echo more >&3'
    fails 125 sealed vofs -C mnt run --in work -- true
    echo y >&4
    wait $!
    exec 3>&-
    equal "$(cd mnt && echo * && cat precious)" $'precious shown\ntext'
    finish
}

test_run_leaves_its_transaction_open_while_another_works_in_it() {
    start
    vofs -C mnt run --name work -- sh -c 'until [ -e entered ]; do sleep 0.05; done' 2>said &
    local outer=$! status=0
    eventually test -d mnt/.vofs/txn/work
    vofs -C mnt run --in work --report report -- \
        sh -c 'touch mnt/half entered; until [ -e go ]; do sleep 0.05; done' 2>>said &
    wait "$outer" || status=$?
    grep 'still working in it' said
    equal "$status $(transactions)" '125 work:open'
    vofs -C mnt txn commit work
    touch go
    wait $! || true
    equal "$(jq -c '[.outcome, .status]' report)" '["committed",125]'
    finish
}

test_seal_ends_with_its_run() {
    start
    fails 125 conflict vofs -C mnt run --name refused -- sh -c 'echo txn >mnt/f; echo live >&3' 3>mnt/f
    touch mnt/.vofs/txn/refused/more
    mkfifo answer
    setsid vofs -C mnt run --ask --name killed -- touch mnt/g <answer 2>question &
    exec 4>answer
    eventually grep -qF '[y/N]' question
    kill -9 $!
    eventually touch mnt/.vofs/txn/killed/more
    equal "$(transactions)" 'refused:open killed:interrupted'
    finish
}
