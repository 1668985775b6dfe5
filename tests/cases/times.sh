# shellcheck shell=bash
# The times that a commit, a rollback or a restore leaves, as builds and backups take them.

start_project() {
    start
    printf 'product: source other\n\tcat source other >product\n' >mnt/Makefile
    echo old | tee mnt/source >mnt/other
}

built() {
    make -s -C "$1"
    xargs <"$1/product"
}

changed_at() {
    stat -c %.9Z "$1" | tr -d .
}

test_commit_onto_an_unchanged_tree_keeps_every_time_of_modification() {
    start_project
    local work before
    work=$(vofs -C mnt txn begin work)
    echo new >"$work/source"
    make -s -C "$work"
    before=$(cd "$work" && stat -c '%n %.9Y' . ./*)
    vofs -C mnt txn commit work
    equal "$(cd mnt && stat -c '%n %.9Y' . ./*)" "$before"
    make -q -C mnt
    finish
}

test_live_build_hides_no_edit_of_a_transaction() {
    start_project
    local work edit
    for edit in 'echo written >source' 'sed -i s/.*/replaced/ source'; do
        work=$(vofs -C mnt txn begin work)
        (cd "$work" && sh -c "$edit")
        touch mnt/other
        make -s -C mnt
        ls -l "$work" >/dev/null
        vofs -C mnt txn commit work
        equal "$(built mnt)" "$(cat mnt/source) old"
    done
    finish
}

test_live_build_hides_no_edit_of_a_transaction_that_has_read_the_product() {
    start_project
    local work edit
    make -s -C mnt
    for edit in 'echo written >source' 'sed -i s/.*/replaced/ source'; do
        work=$(vofs -C mnt txn begin work)
        (cd "$work" && grep -r old . >/dev/null && sh -c "$edit")
        make -s -B -C mnt
        vofs -C mnt txn commit work
        equal "$(built mnt)" "$(cat mnt/source) old"
    done
    finish
}

test_live_build_hides_no_edit_of_a_transaction_across_a_remount() {
    start_project
    local work
    make -s -C mnt
    work=$(vofs -C mnt txn begin work)
    (cd "$work" && grep -r old . >/dev/null && sed -i 's/.*/edited/' source)
    make -s -B -C mnt
    remount
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

test_build_in_a_transaction_hides_no_live_edit_when_both_have_read_the_product() {
    start_project
    local work
    make -s -C mnt
    work=$(vofs -C mnt txn begin work)
    make -s -B -C "$work"
    cat "$work/product" mnt/product >/dev/null
    echo edited >mnt/source
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

test_build_in_a_transaction_hides_no_live_edit_when_only_it_has_read_the_product() {
    start_project
    local work
    make -s -C mnt
    work=$(vofs -C mnt txn begin work)
    cat "$work/product" >/dev/null
    make -s -B -C "$work"
    echo edited >mnt/source
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

test_build_in_a_transaction_hides_no_live_edit() {
    start_project
    local work edit
    for edit in 'echo before >source' 'sed -i s/.*/replaced/ source' 'echo remounted >source'; do
        work=$(vofs -C mnt txn begin work)
        (cd mnt && sh -c "$edit")
        make -s -B -C "$work"
        [[ $edit != *remounted* ]] || remount
        stat mnt/source >/dev/null
        vofs -C mnt txn commit work
        equal "$(built mnt)" "$(cat mnt/source) old"
    done
    finish
}

test_build_in_a_transaction_hides_no_edit_that_another_commits() {
    start_project
    local editor builder edit
    for edit in 'echo written >source' 'sed -i s/.*/replaced/ source'; do
        editor=$(vofs -C mnt txn begin editor)
        (cd "$editor" && sh -c "$edit")
        builder=$(vofs -C mnt txn begin builder)
        make -s -B -C "$builder"
        vofs -C mnt txn commit editor
        vofs -C mnt txn commit builder
        equal "$(built mnt)" "$(cat mnt/source) old"
    done
    finish
}

test_committed_build_hides_no_edit_of_a_transaction_that_has_read_the_product() {
    start_project
    local editor builder order
    make -s -C mnt
    for order in first last; do
        builder=$(vofs -C mnt txn begin builder)
        [ $order = last ] || make -s -B -C "$builder"
        editor=$(vofs -C mnt txn begin editor)
        grep -r old "$editor" >/dev/null
        sed -i "s/.*/$order/" "$editor/source"
        [ $order = first ] || make -s -B -C "$builder"
        vofs -C mnt txn commit builder
        vofs -C mnt txn commit editor
        equal "$(built mnt)" "$order old"
    done
    finish
}

test_build_in_a_transaction_hides_no_live_edit_when_both_have_searched_the_tree() {
    start_project
    local work
    make -s -C mnt
    work=$(vofs -C mnt txn begin work)
    grep -r old "$work" mnt >/dev/null
    echo edited >mnt/source
    make -s -B -C "$work"
    grep -r old mnt >/dev/null
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

test_live_compiler_hides_no_edit_of_a_source_that_was_newer_than_its_product() {
    start
    printf 'product: source\n\tgzip <source >product\n' >mnt/Makefile
    echo old >mnt/source
    make -s -C mnt
    echo unbuilt >mnt/source
    local work
    work=$(vofs -C mnt txn begin work)
    grep -r unbuilt "$work" >/dev/null
    echo edited >"$work/source"
    make -s -C mnt
    vofs -C mnt txn commit work
    make -s -C mnt
    equal "$(gunzip <mnt/product)" edited
    finish
}

test_commit_beside_other_changes_keeps_the_order_of_its_times_and_those_that_were_set() {
    start_project
    local work
    work=$(vofs -C mnt txn begin work)
    make -s -C "$work"
    echo new >"$work/source"
    touch -d @1000 "$work/unpacked"
    touch mnt/unrelated
    local unrelated
    unrelated=$(stat -c %.9Y mnt/unrelated)
    vofs -C mnt txn commit work
    equal "$(stat -c %Y mnt/unpacked) $(stat -c %.9Y mnt/unrelated)" "1000 $unrelated"
    equal "$(built mnt)" 'new old'

    work=$(vofs -C mnt txn begin work)
    echo newer >"$work/source"
    make -s -C "$work"
    touch mnt/unrelated
    vofs -C mnt txn commit work
    make -q -C mnt
    finish
}

test_refused_commit_changes_no_time() {
    start_project
    local work before
    work=$(vofs -C mnt txn begin work)
    make -s -C "$work"
    echo live | tee mnt/source >mnt/product
    before=$(stat -c '%.9Y %.9Z' mnt/source "$work/product")
    fails 3 conflict vofs -C mnt txn commit work
    remount
    equal "$(stat -c '%.9Y %.9Z' mnt/source "$work/product")" "$before"
    finish
}

test_time_of_change_rises_with_each_switch_and_outlives_a_remount_and_a_gc() {
    start_project
    mkdir mnt/d
    vofs -C mnt snapshot create old
    local work switch path times untouched
    untouched=$(changed_at mnt/other)
    work=$(vofs -C mnt txn begin work)
    echo new | tee "$work/source" >"$work/d/made"
    for switch in 'txn commit work' 'snapshot create new' 'rollback old' 'restore mnt --at new --keep-times'; do
        local start_ns
        start_ns=$(date +%s%N)
        # shellcheck disable=SC2086
        if [[ $switch = restore* ]]; then vofs $switch; else vofs -C mnt $switch; fi
        [[ $switch != snapshot* ]] || continue
        for path in mnt/source mnt/d; do at_most "$start_ns" "$(changed_at $path)"; done
        times=$(stat -c %.9Z mnt/source mnt/d)
        vofs -C mnt gc
        remount
        equal "$(stat -c %.9Z mnt/source mnt/d)" "$times"
    done
    equal "$(changed_at mnt/other)" "$untouched"
    finish
}

# The writer's features, in the copy of the superblock at that offset.
features_at() {
    od -An -j$(($1 + 20)) -N4 -tu4 img | xargs
}

test_first_commit_sets_a_feature_and_a_crash_between_the_superblocks_is_no_damage() {
    start --size 64M
    echo old >mnt/f
    vofs -C mnt snapshot create old
    vofs unmount mnt
    local last=$((64 * MIB - 4096))
    equal "$(features_at 0) $(features_at $last)" '0 0'
    cp img earlier
    vofs mount img mnt
    vofs -C mnt run -- touch mnt/f
    vofs unmount mnt
    equal "$(features_at 0) $(features_at $last)" '16 16'

    dd if=img of=earlier bs=4096 skip=$((last / 4096)) seek=$((last / 4096)) conv=notrunc status=none
    mv earlier img
    vofs fsck img
    vofs mount img mnt
    equal "$(features_at 0) $(features_at $last)" '0 0'
    finish
}

test_first_rollback_sets_the_feature_too() {
    start
    vofs -C mnt snapshot create old
    echo new >mnt/f
    vofs -C mnt rollback old
    vofs unmount mnt
    equal "$(features_at 0)" 16
    vofs mount img mnt
    finish
}

test_incremental_backup_misses_no_commit_and_no_rollback() {
    start
    mkdir mnt/d back
    echo old >mnt/d/f
    vofs -C mnt snapshot create old
    local work level=0
    back_up() {
        sleep 0.02 # tar goes by the kernel's coarse clock
        tar -g state -cf $((++level)).tar -C mnt d
        tar -g /dev/null -xf $level.tar -C back
        diff -r mnt/d back/d
    }
    work=$(vofs -C mnt txn begin work)
    echo new | tee "$work/d/f" >"$work/d/made"
    back_up
    vofs -C mnt txn commit work
    back_up
    vofs -C mnt rollback old
    back_up
    finish
}

test_gits_untracked_cache_misses_no_commit() {
    start
    git init -q mnt
    git -C mnt config core.untrackedCache true
    mkdir mnt/d
    touch mnt/d/{tracked,first}
    git -C mnt add d/tracked
    local work
    work=$(vofs -C mnt txn begin work)
    mv "$work/d/first" "$work/d/second"
    touch mnt/d/live
    sleep 1.1 # git takes no directory on trust that is as new as its index
    git -C mnt status -s >/dev/null
    sleep 1.1
    git -C mnt status -s >/dev/null
    vofs -C mnt txn commit work
    equal "$(git -C mnt status -s | xargs)" 'A d/tracked ?? d/live ?? d/second'
    finish
}

test_renewed_times_are_no_conflict_but_a_write_before_them_is() {
    start_project
    vofs -C mnt snapshot create old
    local work other round
    work=$(vofs -C mnt txn begin work)
    echo kept >"$work/source"
    for round in 1 2; do
        echo "$round" >mnt/source
        vofs -C mnt rollback old
    done
    vofs -C mnt txn commit work --prefer live
    equal "$(cat mnt/source)" kept

    other=$(vofs -C mnt txn begin builder)
    echo early >"$(vofs -C mnt txn begin early)/source"
    echo kept >mnt/source
    echo late >"$(vofs -C mnt txn begin late)/source"
    make -s -C "$other"
    vofs -C mnt txn commit builder
    fails 3 conflict vofs -C mnt txn commit early
    vofs -C mnt txn commit late
    equal "$(built mnt)" 'late old'
    finish
}

test_restore_keeps_a_stale_product_older_than_its_source() {
    start_project
    make -s -C mnt
    echo edited >mnt/source
    vofs -C mnt snapshot create edited
    echo latest >mnt/source
    make -s -C mnt
    vofs restore mnt --at edited
    equal "$(built mnt)" 'edited old'
    finish
}
