# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# Transactions that begin on a snapshot or a restore point.
# These tests also run on a tracked directory.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

reader_features() {
    od -An -j16 -N4 -tu4 img | xargs
}

# Makes the snapshot 'old' of the files a and b, and then changes b and adds c.
start_with_history() {
    start "$@"
    echo old | tee mnt/a >mnt/b
    vofs -C mnt snapshot create old
    echo live | tee mnt/b >mnt/c
}

version_of_old() {
    vofs -C mnt snapshot list --json | jq '.[] | select(.name == "old").version'
}

test_commit_brings_over_only_what_changed_since_the_point() {
    start_with_history
    equal "$(reader_features)" 0
    local work
    work=$(vofs -C mnt txn begin fix --from old)
    equal "$(cat "$work"/* | xargs) $(reader_features)" 'old old 32'
    echo fixed | tee "$work/a" >"$work/d"
    remount
    equal "$(vofs -C mnt diff fix)" $'M\ta\nA\td'
    vofs -C mnt txn commit fix
    equal "$(cat mnt/* | xargs)|$(cat "$CONTROL/snapshots/old"/* | xargs)" \
        'fixed live live fixed|old old'
    finish
}

test_commit_conflicts_with_what_the_live_tree_changed_before_the_begin() {
    start_with_history
    local work
    work=$(vofs -C mnt txn begin fix --from old)
    echo fixed | tee "$work/b" >"$work/c"
    equal "$(vofs -C mnt txn commit fix --json | jq -c .conflicts)" '["b","c"]'
    equal "$(cat mnt/* | xargs)" 'old live live'
    finish
}

test_base_is_served_beside_its_snapshot_and_outlasts_it() { # mount only
    start_with_history
    local work base
    base=$CONTROL/versions/$(version_of_old)
    absent "$base"
    work=$(vofs -C mnt txn begin fix --from old)
    echo fixed >"$work/b"
    vofs -C mnt diff fix --patch >before
    equal "$(grep '^[-+][a-z]' before | xargs)" '-old +fixed'
    # Reading the base must not move a program that works in the snapshot.
    equal "$(cd "$CONTROL/snapshots/old" && cat "$OLDPWD/$base/b" && env pwd -P)" \
        "old"$'\n'"$(pwd -P)/mnt/.vofs/snapshots/old"
    fails 1 'Read-only' touch "$base/new"
    vofs -C mnt snapshot delete old
    vofs -C mnt gc --history
    vofs -C mnt diff fix --patch | cmp - before
    equal "$(cat "$base"/* | xargs)" 'old old'
    fails 1 'no such snapshot or version' vofs -C mnt txn begin --from "${base##*/}"
    vofs -C mnt txn abort fix
    absent "$base"
    finish
}

test_point_may_be_a_version_on_a_branch_that_a_rollback_left() {
    start_with_history
    local point
    vofs -C mnt rollback old
    point=$(vofs -C mnt log --json | jq 'map(select(.cause == "rollback"))[0].version')
    vofs -C mnt run --from "$point" -- sh -c 'cat mnt/c >mnt/a'
    equal "$(cat mnt/* | xargs)" 'live old'
    fails 125 '^ +c$' vofs -C mnt run --from "$point" -- sh -c 'echo more >>mnt/c'
    finish
}

test_point_may_be_a_time_and_one_since_which_nothing_changed_is_the_live_tree() {
    start_with_history
    equal "$(vofs -C mnt run --from '0s ago' -- cat mnt/b) $(reader_features)" 'live 0'
    local made
    made=$(vofs -C mnt log --json | jq -r '.[] | select(.name == "old").time')
    equal "$(cat "$(vofs -C mnt txn begin --from "$made")/b")" old
    finish
}

test_failed_run_from_a_point_is_shelved_and_reopened_on_that_point() {
    start_with_history
    fails 1 'are shelved' vofs -C mnt run --name job --from old -- sh -c 'cp mnt/b mnt/d; false'
    remount
    vofs -C mnt diff job --patch | grep -x +old
    equal "$(cat "$(vofs -C mnt txn reopen job)"/* | xargs)" 'old old old'
    finish
}

test_attribute_takes_a_point() {
    start_with_history
    setfattr -n user.vofs.begin -v 'fix/from=old/isolation=serializable/note=/from=x' "$CONTROL"
    equal "$(cat "$CONTROL/txn/fix/b")" old
    fails 1 'No such file' setfattr -n user.vofs.begin -v other/from=none "$CONTROL"
    local bad
    for bad in other/from= other/from=old/from=old "other/from=$(printf %0256d 1)"; do
        fails 1 'Invalid argument' setfattr -n user.vofs.begin -v "$bad" "$CONTROL"
    done
    fails 1 'Invalid argument' setfattr -n user.vofs.snapshot -v other/from=old "$CONTROL"
    equal "$(transactions)" fix:open
    finish
}

test_bad_point_is_named_and_begins_nothing() {
    start_with_history
    vofs -C mnt txn begin open
    local bad
    for bad in none open 999 '' -x old/isolation=serializable "$(printf %0600d 1)"; do
        fails 1 "^vofs: '*${bad:0:30}.*: no such snapshot or version" \
            vofs -C mnt txn begin fix --from="$bad"
        fails 125 'no such snapshot or version' vofs -C mnt run --from="$bad" -- true
    done
    fails 1 'does not reach back' vofs -C mnt txn begin --from '2001-01-01 00:00'
    fails 1 'open: a snapshot or a transaction of that name' vofs -C mnt txn begin open --from old
    fails 1 'a/b: invalid name' vofs -C mnt txn begin a/b --from old
    fails 2 'only one of --in and --from' vofs -C mnt run --in open --from old -- true
    equal "$(transactions) $(reader_features)" 'open:open 0'
    finish
}

test_help_calls_the_value_a_point_except_for_mkfs() { # mount only
    vofs txn begin --help | grep -e '^  --from POINT'
    vofs run --help | grep -e '^  --from POINT'
    vofs mkfs --help | grep -e '^  --from DIR'
}

test_mirror_of_the_first_release_is_refused_by_name() { # mount only
    start_with_history --size 64M
    vofs unmount mnt
    vofs mirror keygen key
    probe old-mirror key >heard &
    server=$!
    trap 'kill -9 "$server"' EXIT
    eventually test -s heard
    port=$(head -n 1 heard)
    attach img
    eventually grep -q hello heard
    fails 1 "old: .*mirror's vofs is too old" vofs -C mnt txn begin --from old
    equal "$(transactions)|$(reader_features)" '|0'
    remount
    vofs -C mnt txn begin --from old
    vofs unmount mnt
    fails 1 'the mirror has protocol 1.*needs 2' attach img
}
