# shellcheck shell=bash
# Restoring without a point, from a transaction, and in one.
# These tests also run on a tracked directory.

versions() {
    vofs -C mnt log --json | jq length
}

# step COMMAND: runs the command in a transaction and commits it, which makes one step.
step() {
    (cd "$(vofs -C mnt txn begin step)" && sh -ec "$1")
    vofs -C mnt txn commit step
}

begin_work() {
    work=$(vofs -C mnt txn begin work)
}

test_deleted_files_come_back_in_their_last_versions_in_one_step() {
    start
    step 'mkdir d; echo 1 >d/a; echo 1 >b; echo 1 >kept'
    step 'echo 2 >d/a; echo 2 >b'
    step 'rm -r d'
    step 'echo 3 >b'
    step 'rm b'
    local count version
    count=$(versions)
    fails 1 'mnt/kept: exists, so nothing was restored.*vofs history mnt/kept' vofs restore mnt/b mnt/kept
    fails 1 "exists, so nothing.*vofs restore 'mnt/\\*'" vofs restore mnt
    fails 1 'mnt/never: is in no restore point' vofs restore mnt/b mnt/never
    equal "$(versions)" "$count"
    absent mnt/b

    vofs restore mnt/d/a mnt/b >said
    equal "$(cat mnt/d/a mnt/b | xargs)" '2 3'
    version=$(sed -n 's/^d.a: as it was in version //p' said)
    equal "$(cat "$CONTROL/versions/$version/d/a")" 2
    equal "$(versions)" $((count + 1))
    version=$(vofs -C mnt log --json | jq '.[-1].version')
    equal "$(tail -1 said)" "restored; to undo this, run: vofs rollback $version -C $PWD/mnt"
    finish
}

test_terminal_is_told_to_undo() {
    start
    step 'echo 1 >f'
    vofs -C mnt snapshot create old
    step 'rm f'
    local command
    for command in 'restore f' 'rollback old'; do
        (cd mnt && script -qec "vofs $command" /dev/null </dev/null) | tr -d '\r' >said
        equal "$(cat mnt/f)" 1
        vofs -C mnt undo "$(sed -n 's/.*; to undo this, run: vofs undo \([0-9]*\)$/\1/p' said)"
        absent mnt/f
    done
    finish
}

test_directory_comes_back_as_before_its_deletion_began() {
    start
    step 'mkdir -p d/sub; echo 1 | tee d/old d/a d/b >d/sub/c'
    step 'rm d/old; echo 2 >d/a'
    step 'rm d/a'
    step 'touch elsewhere'
    step 'rm -r d/sub'
    rm -r mnt/d
    vofs restore mnt/d | grep 'before its deletion began'
    equal "$(cd mnt/d && grep -r . | sort | xargs)" 'a:2 b:1 sub/c:1'

    # A point falls between edits and the start of the deletion, and the rest of it.
    echo 3 >mnt/d/b
    rm -r mnt/d/sub
    vofs -C mnt snapshot create middle
    rm -r mnt/d
    vofs restore mnt/d
    equal "$(cd mnt/d && grep -r . | sort | xargs)" 'a:2 b:3 sub/c:1'
    finish
}

test_globs_match_what_is_gone_and_spelled_names_come_first() {
    start
    mkdir -p 'mnt/[id]/deep' mnt/i
    touch 'mnt/[id]'/{a.c,b.c,x.h,'[x].h',deep/c.c} mnt/i/other.c
    vofs -C mnt snapshot create old
    echo edited >'mnt/[id]/b.c'
    rm -r 'mnt/[id]'/{a.c,x.h,'[x].h',deep} mnt/i/other.c
    (
        cd 'mnt/[id]' || exit
        equal "$(vofs restore '*.c' '[x].h' --json | jq -r '.paths[].path' | xargs)" '[id]/[x].h [id]/a.c [id]/deep/c.c'
        equal "$(cat b.c)" edited
        fails 1 'matches no deleted file' vofs restore '*.c'
        fails 1 'matches nothing that existed' vofs restore '*.o' --at old
        vofs restore '*.c' --at old
    )
    equal "$(vofs -C mnt diff old | grep -v '^M' | cut -f2 | xargs)" '[id]/x.h i/other.c'
    equal "$(cat 'mnt/[id]/b.c')" ''
    finish
}

test_more_paths_than_fit_one_message_are_one_step() {
    start
    local names=(mnt/a-name-that-is-rather-long-{1..700})
    touch "${names[@]}"
    vofs -C mnt snapshot create old
    rm "${names[@]}"
    vofs restore "${names[@]}" --at old --keep-times
    equal "$(vofs -C mnt diff old)" ''
    equal "$(vofs -C mnt log --json | jq 'map(select(.cause == "restore")) | length')" 1
    finish
}

test_path_is_copied_out_of_a_transaction_which_stays_as_it_is() {
    start
    echo old | tee mnt/f mnt/g >mnt/gone
    begin_work
    mkdir "$work/d"
    noise $((3 * MIB)) >"$work/d/big"
    ln "$work/d/big" "$work/d/link"
    echo new | tee "$work/f" >"$work/g"
    rm "$work/gone"
    manifest "$work" >before
    vofs restore mnt/d mnt/f --at work --keep-times
    manifest mnt/d | diff - <(manifest "$work/d")
    equal "$(cat mnt/f mnt/g | xargs)" 'new old'
    fails 1 'run: vofs txn commit work -- mnt/gone$' vofs restore mnt/gone --at work
    fails 1 'does not exist in that transaction' vofs restore mnt/never --at work
    manifest "$work" | diff before -
    vofs -C mnt undo
    absent mnt/d

    (cd mnt && fails 1 shelved vofs run --name failed -- sh -c 'echo shelved >g; false')
    vofs restore mnt/g --at failed
    equal "$(cat mnt/g)" shelved
    finish
}

test_copy_out_of_a_busy_transaction_is_of_one_instant() {
    start
    begin_work
    mkdir "$work/d"
    noise $((4 * MIB)) | tee "$work/d/a" >"$work/d/b"
    (
        for ((i = 0; ; i++)); do
            printf %09d $i >number
            vofs write "$work/d/a" 0 number "$work/d/a" 4000000 number "$work/d/b" 0 number "$work/d/b" 4000000 number
            [ ! -e stop ] || break
        done
    ) &
    for _ in {1..10}; do
        vofs restore mnt/d --at work
        cmp mnt/d/a mnt/d/b
    done
    touch stop
    wait $!
    finish
}

test_changes_of_a_transaction_are_taken_back_and_do_not_conflict() {
    start
    mkdir mnt/d mnt/tree
    seq 5 | tee mnt/{edited,replaced,deleted,same,kept,dropped} mnt/d/f >mnt/tree/f
    noise 100000 >mnt/binary
    begin_work
    (
        cd "$work" || exit
        echo mine | tee -a edited kept dropped d/f binary >added
        sed -i 1d replaced
        rm -r deleted tree
        mv d moved
        stat -c '%i %y %z' same >"$OLDPWD/same"
        cat edited replaced binary >/dev/null
        vofs restore edited replaced deleted same dropped binary added tree moved/f
    ) >said
    equal "$(stat -c '%i %y %z' "$work/same")" "$(cat same)"
    absent "$work/added"
    cmp mnt/binary "$work/binary"
    cmp mnt/d/f "$work/moved/f"
    diff -r mnt/tree "$work/tree"
    equal "$(cat "$work"/{edited,replaced,deleted})" "$(seq 5; seq 5; seq 5)"
    equal "$(vofs restore "$work/edited")" 'nothing to restore in work: it is as in its base already'
    fails 1 'neither the transaction nor its base' vofs restore "$work/never"
    fails 1 'another mount or transaction' vofs restore "$work/kept" mnt/kept

    local backup
    backup=$(sed -n 's/^restored in work; what that replaced is shelved as \([^.]*\)\..*/\1/p' said)
    equal "$(transactions --shelved)" "$backup:shelved"
    vofs restore "$work/added" --at "$backup"
    equal "$(cat "$work/added")" mine

    echo theirs | tee mnt/{edited,replaced,deleted,binary} >mnt/tree/f
    rm mnt/dropped
    vofs -C mnt txn commit work --merge
    equal "$(cat mnt/{edited,replaced,deleted,binary,tree/f} | sort -u)" theirs
    absent mnt/dropped
    equal "$(tail -1 mnt/kept)" mine
    finish
}

test_change_taken_back_with_its_times_is_no_change() {
    start
    mkdir mnt/d
    echo old | tee mnt/{edited,replaced} >mnt/d/f
    begin_work
    (cd "$work" && echo mine >edited && sed -i 1d replaced && rm -r d && vofs restore '*' --keep-times)
    equal "$(vofs -C mnt diff work)" ''
    echo theirs | tee mnt/{edited,replaced} >mnt/d/f
    vofs -C mnt txn commit work
    equal "$(cat mnt/{edited,replaced,d/f} | sort -u)" theirs
    finish
}

test_restore_in_a_transaction_reaches_open_files_and_spares_locked_ones() {
    start
    noise 300000 >mnt/f
    step 'echo other >g'
    step 'rm f'
    local version
    version=$(vofs -C mnt log --json | jq '.[-1].version')
    begin_work
    noise 900000 2 >"$work/f"
    exec 3<"$work/f"
    cat "$work/f" >/dev/null
    probe lock flock "$work/f" >held 3<&- &
    holder=$!
    trap 'kill "$holder" 2>/dev/null || true' EXIT
    eventually test -s held
    fails 3 "in use by probe \\($holder\\)" vofs restore "$work/f" --at "$version"
    equal "$(transactions)/$(transactions --shelved)" work:open/
    kill "$holder"
    wait "$holder" || true
    vofs restore "$work/f" --at "$version"
    noise 300000 | cmp - <(cat <&3)
    exec 3<&-
    absent mnt/f
    finish
}

test_sealed_transaction_refuses_a_restore() {
    start
    echo old >mnt/f
    mkfifo answer
    (cd mnt && script -qec 'vofs run --ask --name work -- sh -c "echo new >f"' /dev/null) <answer >asked &
    exec 3>answer
    eventually grep -qi 'commit' asked
    fails 1 'work: is sealed' vofs restore "$CONTROL/txn/work/f"
    echo y >&3
    wait $!
    equal "$(cat mnt/f)" new
    finish
}

test_what_a_restore_replaces_stays_open_without_history() { # mount only
    need_fuse
    mkdir mnt
    vofs mkfs img --size 64M
    vofs mount img mnt -o history=off
    begin_work
    echo mine >"$work/f"
    local backup
    backup=$(vofs restore "$work/f" --json | jq -r .backup)
    absent "$work/f"
    equal "$(transactions)" "work:open $backup:open"
    equal "$(cat "$CONTROL/txn/$backup/f")" mine
    finish
}
