# shellcheck shell=bash
# shellcheck disable=SC2016 # the scripts that are run have variables of their own
# Committing a part of a transaction.
# These tests also run on a tracked directory.

T=mnt/.vofs/txn/t
[ "$TREE" = mount ] || T=views/.vofs/txn/t

# Begins the transaction t, and runs the script in it.
work() {
    vofs -C mnt txn begin t >/dev/null
    (cd $T && eval "$1")
}

commit() {
    (cd mnt && vofs txn commit t "$@")
}

rest() {
    vofs -C mnt diff t | xargs
}

test_part_is_one_step_and_the_rest_stays_open() {
    start
    mkdir mnt/src
    echo 1 | tee mnt/src/a.c mnt/src/gone.c mnt/notes
    work 'echo 2 | tee src/a.c notes; rm src/gone.c; mkdir -p src/new/deep build; touch src/new/deep/b.c src/new/b.o build/out'
    equal "$(commit --dry-run --exclude '*.o' -- src 2>/dev/null | xargs)" \
        'M src/a.c D src/gone.c A src/new A src/new/deep A src/new/deep/b.c'
    equal "$(cat mnt/src/a.c)" 1
    equal "$(commit --json --exclude '*.o' -- src | jq -c '[.committed, (.changes | length)]')" '[true,5]'
    equal "$(cd mnt && find . -type f | sort | xargs) $(cat mnt/src/a.c mnt/notes | xargs)" './notes ./src/a.c ./src/new/deep/b.c 2 1'
    equal "$(stat -c %y mnt/src/a.c)" "$(stat -c %y $T/src/a.c)"
    equal "$(rest)" 'A build A build/out M notes A src/new/b.o'
    remount
    equal "$(vofs -C mnt log --json | jq -c 'map(select(.cause == "commit").name)')" '["t"]'

    # What was committed is no longer the transaction's change.
    echo 3 >mnt/src/a.c
    rm mnt/src/new/deep/b.c
    commit
    equal "$(cd mnt && find . -type f | sort | xargs) $(cat mnt/src/a.c mnt/notes | xargs)" './build/out ./notes ./src/a.c ./src/new/b.o 3 2'
    finish
}

test_part_brings_the_renames_and_links_that_it_needs() {
    start
    mkdir mnt/old
    echo 1 | tee mnt/old/f mnt/old/g mnt/from
    local inode
    inode=$(stat -c %i mnt/old/g)
    work 'mv old new; echo 2 | tee new/f new/g; mv from to; echo x >one; ln one two; touch other'
    (cd $T/new && vofs txn commit t -- f ../to ../one)
    equal "$(cd mnt && echo *) $(cat mnt/new/* | xargs)" 'new one to two 2 1'
    equal "$(stat -c %i mnt/new/g)" "$inode"
    [ mnt/one -ef mnt/two ]
    equal "$(rest)" 'M new/g A other'
    commit
    [ mnt/one -ef mnt/two ]
    finish
}

test_conflict_in_the_rest_neither_stops_the_part_nor_is_settled_by_it() {
    start
    echo 1 | tee mnt/a mnt/b
    work 'echo 2 | tee a b'
    echo 3 >mnt/b
    equal "$(commit --prefer txn --exclude b 2>&1)" ''
    equal "$(cat mnt/a mnt/b $T/a $T/b | xargs)" '2 3 2 2'
    equal "$(rest)" 'M b'
    fails 3 'Changed on both sides' commit --merge
    vofs -C mnt txn update t --prefer txn:b
    equal "$(rest)" 'M b'
    echo 4 >mnt/a
    commit
    equal "$(cat mnt/a mnt/b | xargs)" '4 2'
    finish
}

test_part_does_not_come_back_with_a_rest_that_conflicts() {
    start
    echo 1 >mnt/b
    work 'echo 2 | tee a b'
    echo 3 >mnt/b
    commit -- a
    rm mnt/a
    remount
    equal "$(rest)" 'M b'
    commit --merge --prefer txn:b
    equal "$(cd mnt && echo * "$(cat b)")" 'b 2'
    finish
}

test_part_can_be_edited_and_committed_again_while_the_rest_conflicts() {
    start
    echo 1 | tee mnt/old mnt/b
    work 'echo 2 | tee new old b'
    echo 3 >mnt/b
    commit -- new old
    remount
    echo 4 | tee $T/new $T/old
    equal "$(rest)" 'M b M new M old'
    commit -- new old
    equal "$(cat mnt/new mnt/old mnt/b | xargs) $(rest)" '4 4 3 M b'
    echo 5 >mnt/new
    echo 6 >$T/new
    equal "$(commit --json | jq -c .conflicts)" '["b","new"]'
    finish
}

test_equal_edits_in_the_rest_still_conflict() {
    start
    echo 1 >mnt/counter
    work 'echo 2 >counter; touch a'
    echo 2 >mnt/counter
    commit -- a
    equal "$(commit --json | jq -c .conflicts)" '["counter"]'
    finish
}

test_part_in_a_directory_that_both_sides_made_leaves_the_rest_free() {
    start
    work 'mkdir d; touch d/part d/rest'
    mkdir mnt/d
    touch mnt/d/live
    commit -- d/part
    equal "$(rest)" 'A d/rest'
    rm mnt/d/part
    commit
    equal "$(cd mnt/d && echo *)" 'live rest'
    finish
}

test_part_that_a_move_crosses_leaves_only_the_rest() {
    start
    echo 1 >mnt/f
    work 'mv f backup; echo 2 >f'
    commit -- backup
    equal "$(cat mnt/f mnt/backup | xargs) $(rest)" '1 1 M f'
    rm mnt/backup
    commit
    equal "$(cd mnt && echo * "$(cat f)")" 'f 2'
    finish
}

test_file_of_a_part_stays_readable_when_the_rest_replaces_it() {
    start
    echo 1 >mnt/f
    work 'mv f backup; echo 2 >f'
    commit -- backup
    exec 3<mnt/backup
    rm $T/backup
    commit
    equal "$(ls mnt) $(cat <&3)" 'f 1'
    exec 3<&-
    finish
}

test_busy_live_tree_does_not_keep_a_part_in_the_transaction() {
    start
    echo 1 >mnt/log
    work 'echo 2 >log; touch a b c'
    timeout 60 sh -c 'until [ -e stop ]; do echo x >>mnt/log; done' &
    local writer=$! name
    for name in a b c; do
        commit -- $name
    done
    touch stop
    wait $writer
    equal "$(cd mnt && echo *) $(rest)" 'a b c log M log'
    finish
}

test_lock_on_a_committed_part_does_not_stop_the_rest() {
    start
    work 'echo 1 | tee part rest'
    commit -- part
    (cd mnt && flock part vofs txn commit t)
    equal "$(cd mnt && echo *)" 'part rest'
    finish
}

test_commit_of_the_rest_keeps_the_times_of_the_part() {
    start
    work 'echo 1 | tee part rest; cat part'
    touch mnt/live
    commit -- part
    local time
    time=$(stat -c %y mnt/part)
    commit
    equal "$(stat -c %y mnt/part)" "$time"
    finish
}

test_conflict_in_the_part_refuses_it_whole_and_the_advice_keeps_the_paths() {
    start
    seq 9 | tee mnt/a mnt/b mnt/c
    work 'sed -i s/1/one/ a b c; touch new'
    sed -i s/9/nine/ mnt/a
    sed -i s/1/eins/ mnt/b
    local said
    said=$(commit --exclude c -- '[abc]' 2>&1) && die "it was committed"
    equal "$(head -qn1 mnt/[abc] | xargs)" '1 eins 1'
    (cd mnt && eval "$(grep -m1 -e '--prefer live' <<<"$said")")
    equal "$(head -qn1 mnt/[abc] | xargs) $(tail -n1 mnt/a)" 'one eins 1 nine'
    equal "$(rest)" 'M c A new'
    vofs -C mnt diff "$(vofs -C mnt txn list --shelved --json | jq -r '.[0].name')" --patch | grep -qx +one
    finish
}

test_part_that_cannot_be_made_changes_nothing() {
    start
    mkdir mnt/secret
    touch mnt/secret/key
    work 'mv secret public; touch f'
    fails 1 'has no change at those paths' commit -- typo
    fails 1 'secret: is excluded' commit --exclude secret
    fails 2 'outside the tree' commit -- ..
    fails 2 'is no path' commit -- ''
    fails 2 'paths go after --' commit f
    fails 1 'no such transaction' vofs -C mnt txn commit u -- f
    vofs -C mnt txn begin s --isolation serializable
    touch "$CONTROL/txn/s/f"
    fails 1 'is serializable' vofs -C mnt txn commit s -- f
    equal "$(ls mnt) $(rest)" 'secret A f R secret public'
    vofs -C mnt txn commit -- t
    finish
}

test_part_does_not_split_a_hard_link() {
    start
    echo 1 >mnt/x
    ln mnt/x mnt/y
    work 'echo 2 >>x; echo 3 >new; ln new twin'
    fails 1 'y: is excluded' commit --exclude y
    fails 1 'twin: is excluded' commit --exclude twin
    equal "$(cd mnt && echo * "$(cat x)")" 'x y 1'
    commit
    [ mnt/x -ef mnt/y ]
    [ mnt/new -ef mnt/twin ]
    finish
}

test_program_in_the_transaction_goes_on_writing() {
    start
    work 'mkdir d; echo x >d/x'
    (
        cd $T/d || exit
        exec 3>>log 4>>other
        echo 1 | tee /dev/fd/3 /dev/fd/4
        vofs txn commit t -- log x
        echo 2 >&3
        echo 2 >&4
        touch here
    )
    equal "$(cd mnt/d && echo * "$(cat log)")" 'log x 1'
    commit
    equal "$(cd mnt/d && echo * "$(cat log other | xargs)")" 'here log other x 1 2 1 2'
    finish
}

test_part_takes_more_paths_than_one_message_holds() {
    start
    work 'seq -f a-name-of-some-length-%g 2000 | xargs touch'
    # shellcheck disable=SC2046 # a word for each path
    commit -- $(seq -f a-name-of-some-length-%g 1999)
    equal "$(rest)" 'A a-name-of-some-length-2000'
    finish
}

test_parts_one_after_the_other_leave_nothing_of_themselves() {
    start
    mkdir mnt/d
    echo 1 | tee mnt/a mnt/b mnt/from mnt/over mnt/rest
    work 'echo 2 | tee a b from rest; mv from over; setfattr -n user.a -v 1 d'
    commit -- a
    commit -- b
    commit -- over d
    equal "$(rest)" 'M rest'
    commit
    equal "$(cd mnt && echo * "$(cat a b over rest | xargs)")" 'a b d over rest 2 2 2 2'
    finish
}

test_build_after_a_part_sees_it() {
    start
    echo 1 >mnt/source
    work 'echo 2 >source; touch other'
    cp mnt/source mnt/product
    commit -- source
    [ mnt/source -nt mnt/product ]
    finish
}
