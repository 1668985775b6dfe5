# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# The work of a run that fails or is declined.
# These tests also run on a tracked directory.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

# fail_in NAME TEXT
fail_in() {
    fails 1 'are shelved' vofs -C mnt run --name "$1" -- sh -c 'echo "$0" >mnt/f; false' "$2"
}

features_of() {
    od -An -j16 -N4 -tu4 "$1" | xargs
}

test_failed_work_is_kept_across_a_remount_and_the_advice_brings_it_back() {
    start
    fails 1 read-only vofs -C mnt run -- false
    equal "$(features_of img)" 0
    vofs -C mnt run --name "it's mine" -- sh -c 'echo two hours >mnt/f; exit 130' 2>said || true
    absent mnt/f
    equal "$(transactions)|$(transactions --shelved)|$(ls "$CONTROL/txn")" "|it's mine:shelved|"
    remount
    equal "$(features_of img)" 8
    equal "$(sh -c "$(grep shelved said | cut -d'`' -f2)")" $'A\tf'
    vofs -C mnt diff "it's mine" --patch | grep -x '+two hours'
    fails 1 'is shelved; bring it back' vofs -C mnt txn commit "it's mine"
    fails 1 'is shelved; bring it back' vofs -C mnt txn abort "it's mine"
    echo more >>"$(sh -c "$(grep shelved said | cut -d'`' -f4)")/f"
    fails 1 'open already' vofs -C mnt txn reopen "it's mine"
    vofs -C mnt txn commit "it's mine"
    equal "$(xargs <mnt/f)|$(transactions --shelved)" 'two hours more|'
    fails 1 'no such shelved' vofs -C mnt txn reopen "it's mine"
    finish
}

test_name_is_freed_and_means_the_newest_and_a_version_any() { # mount only
    start
    fail_in now first
    fail_in now second
    fails 1 read-only vofs -C mnt run --name now -- false
    equal "$(vofs -C mnt diff now)" $'A\tf'
    vofs -C mnt txn begin now
    fails 1 'has its name' vofs -C mnt txn reopen now
    vofs -C mnt txn abort now
    setfattr -n user.vofs.reopen -v now "$CONTROL"
    equal "$(cat "$CONTROL/txn/now/f")" second
    vofs -C mnt txn abort now
    local version
    read -r version _ < <(vofs -C mnt txn list --shelved)
    fails 1 Read-only touch "$CONTROL/versions/$version/f"
    vofs unmount mnt
    vofs export img out --at now
    vofs mount img mnt
    equal "$(cat out/f "$(vofs -C mnt txn reopen "$version")/f" | xargs)" 'first first'
    finish
}

test_generated_names_of_shelved_work_differ() {
    start
    for _ in 1 2 3 4 5 6; do fails 1 shelved vofs -C mnt run -- mkdir mnt/d mnt/d; done
    equal "$(vofs -C mnt txn list --shelved --json | jq 'map(.name) | unique | length')" 6
    finish
}

test_dry_run_gc_of_history_and_history_off_discard() { # mount only
    start
    fails 1 '^A' vofs -C mnt run --dry-run -- mkdir mnt/d mnt/d
    fail_in job text
    vofs -C mnt gc
    equal "$(transactions --shelved)" job:shelved
    vofs -C mnt gc --history
    vofs unmount mnt
    vofs mount img mnt -o history=off
    fails 1 'discarded, as the mount has history=off' vofs -C mnt run -- mkdir mnt/d mnt/d
    equal "$(transactions)$(transactions --shelved)$(ls mnt)" ''
    finish
}

test_run_that_fills_the_store_is_shelved_and_yields_to_the_next_write() { # mount only
    start --size 32M
    fails 1 'nearly full.*reopen it now' vofs -C mnt run -- sh -c 'probe noise 40000000 1 >mnt/large; false'
    at_most "$(status_of used_bytes)" "$MIB"
    noise $((8 * MIB)) >mnt/f
    equal "$(transactions --shelved)" ''
    status_of last_message | grep 'has yielded its space'
    finish
}

# in_terminal PATTERN COMMAND: presses Ctrl-C once the screen has the pattern.
# shellcheck disable=SC2094 # the keys wait for what is on the screen
in_terminal() {
    : >screen
    { eventually grep -q "$1" screen && printf '\003' && eventually grep -q shelved screen; } |
        env --default-signal SHELL=/bin/sh script -qfec "exec $2" /dev/null >screen || true
}

test_ctrl_c_shelves_during_the_command_the_wait_and_the_question() {
    start
    in_terminal ready "vofs -C mnt run --name a -- sh -c 'touch mnt/a; echo ready; sleep 300'"
    in_terminal waiting "vofs -C mnt run --name b -- sh -c 'while :; do date >mnt/b; sleep 0.1; done &'"
    in_terminal y/N 'vofs -C mnt run --name c --ask -- touch mnt/c'
    equal "$(ls mnt)$(transactions)$(transactions --shelved)" 'a:shelved b:shelved c:shelved'
    finish
}

test_closing_the_terminal_shelves_even_if_the_command_then_succeeds() {
    start
    mkfifo keys
    env --default-signal SHELL=/bin/sh script -qec \
        "exec vofs -C mnt run --name work -- sh -c 'trap \"\" HUP; touch mnt/f ready; cat; true'" /dev/null <keys &
    exec 3>keys
    eventually test -e ready
    kill -9 $!
    eventually test ! -e "$CONTROL/txn/work"
    equal "$(ls mnt)$(transactions --shelved)" work:shelved
    finish
}

test_shelved_work_survives_a_crash_whole() { # mount only
    start
    vofs -C mnt txn begin open
    fail_in job text
    kill_daemon
    vofs mount img mnt
    vofs -C mnt txn reopen job
    equal "$(transactions)" 'open:interrupted job:open'
    finish
}

test_mirror_has_shelved_work_and_the_feature() { # mount only
    prepare --size 64M
    attach img
    eventually is in-sync
    equal "$(features_of twin)" 0
    fail_in job text
    check_twins
    equal "$(features_of twin)" 8
    vofs mount twin mnt
    equal "$(cat "$(vofs -C mnt txn reopen job)/f")" text
    finish
}

test_mirror_of_the_first_release_gets_no_shelved_work() { # mount only
    start --size 64M
    vofs unmount mnt
    vofs mirror keygen key
    probe old-mirror key >heard &
    server=$!
    trap 'kill -9 "$server"' EXIT
    eventually test -s heard
    port=$(head -n 1 heard)
    attach img
    eventually grep -q hello heard
    fails 1 'job: is kept open and not shelved' vofs -C mnt run --name job -- mkdir mnt/d mnt/d
    equal "$(transactions) $(features_of img)" 'job:open 0'
    vofs -C mnt txn commit job
    vofs -C mnt gc --wipe 2>&1 | grep 'mirror is too old to wipe'
    equal "$(od -An -j20 -N4 -tu4 img | xargs)" 0 # no time of a commit either
    remount
    fail_in other text
    cp heard before
    vofs unmount mnt
    fails 1 'the mirror has protocol 1.*needs 2' attach img
    cmp heard before
}

test_copy_out_of_shelved_work_does_not_make_it_yield() { # mount only
    start --size 64M
    fails 1 'shelved' vofs -C mnt run -- sh -c "probe noise $((24 * MIB)) 1 >mnt/f; false"
    local work
    work=$CONTROL/versions/$(vofs -C mnt txn list --shelved --json | jq '.[0].version')
    fails 1 'No space left' dd if="$work/f" of=mnt/copy bs=128K iflag=direct
    dd if="$work/f" bs=128K iflag=direct status=none | cmp - <(noise $((24 * MIB)))
    finish
}
