# shellcheck shell=bash
# shellcheck disable=SC2016 # the scripts that are run have variables of their own
# The rules of merging, preferences by path, and what a refusal says. git.sh has those for git.
# These tests also run on a tracked directory.

readonly TAG='Signature: 8a477f597d28d172789f06886806bc55'

# both TXN LIVE: begins the transaction t, and runs the first script in it and the second in the live
# tree.
both() {
    local work
    work=$(vofs -C mnt txn begin t)
    (cd "$work" && eval "$1")
    (cd mnt && eval "$2")
}

commit() {
    (cd mnt && vofs txn commit t "$@")
}

# Prints each file below the directory with its content, and each empty directory, on one line.
contents() (
    cd "${1:-mnt}" || exit
    find . -mindepth 1 \( -type f -o -empty \) -printf '%P\n' | sort | while read -r path; do
        if [ -d "$path" ]; then echo "$path/"; else echo "$path=$(xargs <"$path")"; fi
    done | paste -sd' '
)

clear_tree() {
    vofs -C mnt txn abort t 2>/dev/null || true
    find mnt -mindepth 1 -delete
}

# Prints the first command that a refusal advises with these words.
advice() {
    local words=$1 said
    shift
    said=$("$@" 2>&1) || true
    grep -m1 -E "^    vofs .*$words" <<<"$said"
}

test_directories_that_both_sides_made_become_one() {
    start
    both 'mkdir -p d/sub; echo t | tee d/a >d/sub/a' 'mkdir -p d/sub; echo l | tee d/b >d/sub/b'
    exec 3<mnt/d/sub
    setfattr -n user.vofs.commit -v t "$CONTROL"
    equal "$(contents) $(stat -c %h mnt/d)" 'd/a=t d/b=l d/sub/a=t d/sub/b=l 3'
    equal "$(contents /dev/fd/3/)" 'a=t b=l'
    exec 3<&-
    both 'mkdir e; echo t >e/same' 'mkdir e; echo l >e/same'
    fails 3 '^    e/same$' commit
    vofs -C mnt txn abort t
    both 'mkdir -m 700 f; echo t >f/a' 'mkdir -m 755 f; echo l >f/b'
    fails 3 'mode, owner or xattrs' commit --merge
    commit --prefer txn:f
    equal "$(contents mnt/f) $(stat -c %a mnt/f)" 'a=t b=l 700'
    finish
}

test_links_of_both_sides_count() {
    start
    echo code >mnt/blob
    ln mnt/blob mnt/old
    both 'ln blob one; rm old' 'ln blob two; mv blob moved'
    setfattr -n user.vofs.commit -v t "$CONTROL"
    equal "$(contents) $(stat -c %h mnt/one)" 'moved=code one=code two=code 3'
    both 'rm one moved' 'rm two'
    fails 3 'not committed' commit
    vofs -C mnt txn abort t
    both 'ln one three' 'echo edit >>one'
    fails 3 'not committed' commit
    commit --merge
    equal "$(contents) $(stat -c %h mnt/one)" 'moved=code edit one=code edit three=code edit 3'
    finish
}

test_equal_increments_and_claims_conflict_without_merge() {
    start
    local change
    for change in 'echo 2 >count' 'echo 2 >new; mv new count' 'rm job' 'mv job taken' 'ln job taken' \
        'echo me >claim' 'rmdir empty'; do
        clear_tree
        mkdir mnt/empty
        echo 1 | tee mnt/count >mnt/job
        both "$change" "$change"
        fails 3 'not committed' commit
        fails 1 'busy' setfattr -n user.vofs.commit -v t "$CONTROL"
        local before
        before=$(contents)
        commit --merge
        equal "$(contents)" "$before"
    done
    finish
}

test_live_cache_stays_whole() {
    start
    local cache
    for cache in src/__pycache__ node_modules/.cache target; do
        clear_tree
        mkdir -p "mnt/$cache/deep"
        echo "$TAG" >"mnt/$cache/CACHEDIR.TAG"
        [ $cache = target ] || rm "mnt/$cache/CACHEDIR.TAG"
        echo base | tee "mnt/$cache/"{both,edited} >"mnt/$cache/deep/gone"
        both "echo t >work; cd $cache; echo t | tee both edited >new; rm -r deep" "echo l >$cache/both"
        local before
        before=$(contents "mnt/$cache")
        fails 1 busy setfattr -n user.vofs.commit -v t "$CONTROL"
        fails 0 "$cache: is a cache" commit
        equal "$(contents "mnt/$cache") $(cat mnt/work)" "$before t"
    done
    both 'echo t >target/only-mine' 'echo l >target/only-theirs'
    equal "$(commit 2>&1)$(cat mnt/target/only-*)" $'t\nl'
    finish
}

test_tag_of_one_side_makes_no_cache() {
    start
    mkdir mnt/d mnt/e
    echo 'not the signature' >mnt/e/CACHEDIR.TAG
    echo "$TAG" >mnt/CACHEDIR.TAG
    both 'echo t | tee d/f e/f >f' "echo l | tee d/f e/f >f; echo '$TAG' >d/CACHEDIR.TAG"
    equal "$(commit --json 2>/dev/null | jq -c .conflicts)" '["d/f","e/f","f"]'
    finish
}

# merges TXN LIVE OUTCOME: tries the changes in both roles, with a commit and with an update.
merges() {
    local roles
    for roles in 0 1 2; do
        clear_tree
        mkdir mnt/d
        seq 9 >mnt/d/f
        if [ $roles = 1 ]; then both "$2" "$1"; else both "$1" "$2"; fi
        if [ "$3" = conflict ]; then
            local before
            before=$(manifest mnt)$(manifest "$CONTROL/txn/t")
            fails 3 'not (committed|updated)' vofs -C mnt txn "$([ $roles = 2 ] && echo update || echo commit)" t \
                "$([ $roles = 2 ] && echo --json || echo --merge)"
            equal "$(manifest mnt)$(manifest "$CONTROL/txn/t")" "$before"
        elif [ $roles = 2 ]; then
            vofs -C mnt txn update t
            equal "$(contents "$CONTROL/txn/t")" "$3"
            setfattr -n user.vofs.commit -v t "$CONTROL"
        else
            commit --merge
        fi
        [ "$3" = conflict ] || equal "$(contents)" "$3"
    done
}

test_merge_goes_by_path_and_follows_renames() {
    start
    local top='sed -i s/1/one/' end='sed -i s/9/nine/' merged='one 2 3 4 5 6 7 8 nine'
    merges "$top d/f" "$end d/f" "d/f=$merged"
    merges "$top d/f" 'echo 10 >>d/f' 'd/f=one 2 3 4 5 6 7 8 9 10'
    merges 'printf 0 1<>d/f' 'echo 10 >>d/f' 'd/f=0 2 3 4 5 6 7 8 9 10'
    merges 'mv d/f g' "$end d/f" 'd/ g=1 2 3 4 5 6 7 8 nine'
    merges 'mv d/f g; rmdir d' 'echo 10 >>d/f' 'g=1 2 3 4 5 6 7 8 9 10'
    merges "mv d/f d/g; $top d/g" "$end d/f" "d/g=$merged"
    merges 'cp d/f d/g; rm d/f' "$end d/f" 'd/g=1 2 3 4 5 6 7 8 nine'
    merges "mv d e; $top e/f" "$end d/f" "e/f=$merged"
    merges "cp -r d copy; rm -r d; mkdir d; mv copy/f d; rmdir copy; $top d/f" "$end d/f; echo new >d/new" \
        "d/f=$merged d/new=new"
    merges 'mv d/f d/f~; sed s/1/one/ d/f~ >d/f; : >d/f~' "$end d/f" "d/f=$merged d/f~="
    merges 'rm -r d' 'rm -r d' ''
    merges 'rm d/f' 'cp d/f g; mv g d/f' 'd/'
    merges 'mv d/f g; printf 0 1<>g' 'mv d/f g' 'd/ g=0 2 3 4 5 6 7 8 9'
    merges 'chmod +x d/f' "$end d/f" 'd/f=1 2 3 4 5 6 7 8 nine'
    test -x mnt/d/f
    finish
}

test_merge_refuses_all_else_and_changes_nothing() {
    start
    merges 'sed -i s/5/a/ d/f' 'sed -i s/5/b/ d/f' conflict
    merges 'rm d/f' 'echo 10 >>d/f' conflict
    merges 'rm d/f' 'mv d/f g' conflict
    merges 'mv d/f g' 'mv d/f h' conflict
    merges 'rm -r d' 'echo new >d/new' conflict
    merges 'echo a >new' 'echo b >new' conflict
    merges 'mkdir new' 'echo b >new' conflict
    merges 'ln -s a new' 'ln -s b new' conflict
    merges 'printf "\0" >>d/f' 'sed -i s/1/one/ d/f' conflict
    merges 'chmod 700 d/f' 'chmod 600 d/f' conflict
    merges 'mv d/f g' 'echo 10 >>d/f; echo other >g' conflict
    finish
}

test_merged_source_is_newer_than_both_builds() {
    start
    seq 9 >mnt/source
    printf 'product: source\n\tcp source product\n' >mnt/Makefile
    both 'sed -i s/1/one/ source; make -s; mv product mine' 'sed -i s/9/nine/ source; make -s'
    commit --merge
    test mnt/source -nt mnt/mine
    make -s -C mnt
    equal "$(xargs <mnt/product)" 'one 2 3 4 5 6 7 8 nine'
    finish
}

# settles TXN LIVE PATH: each side, preferred for the path or everywhere, must give that side's tree.
settles() {
    local side preference wanted
    for side in txn live; do
        for preference in "$side:$3" $side; do
            clear_tree
            mkdir -p mnt/a/sub mnt/b
            echo base | tee mnt/a/f >mnt/a/sub/g
            both "$1" "$2"
            wanted=$(contents "$([ $side = txn ] && echo "$CONTROL/txn/t" || echo mnt)")
            fails 3 'not committed' commit
            commit --prefer "$preference"
            equal "$(contents)" "$wanted"
        done
    done
}

test_preference_settles_directories() {
    start
    settles 'rm -r a' 'echo new >a/sub/new' a
    settles 'echo new >a/sub/new' 'rm -r a' a
    settles 'echo edit >>a/f' 'rm -r a' a
    settles 'mv a b/a' 'rm -r a' a
    settles 'mv a one' 'mv a two' a
    settles 'mv a b/a' 'mv b a/b' .
    settles 'rm -r a; echo file >a' 'echo new >a/new' a
    settles 'mkdir n; mv a n' 'echo file >n' n
    finish
}

test_directory_that_comes_back_has_its_touched_files_too() {
    start
    local side changes=('rm -r d' 'touch d/a d/linked d/sub/a; echo edited >d/b')
    for side in live txn; do
        clear_tree
        mkdir -p mnt/d/sub
        echo base | tee mnt/d/{a,b,c} mnt/out >mnt/d/sub/a
        ln mnt/out mnt/d/linked
        if [ $side = live ]; then both "${changes[@]}"; else both "${changes[1]}" "${changes[0]}"; fi
        commit --merge --prefer $side
        equal "$(contents)" 'd/a=base d/b=edited d/c=base d/linked=base d/sub/a=base out=base'
    done
    finish
}

test_folding_hides_no_file_beside_a_crowded_directory() {
    start
    local make='mkdir -p top/out/{1..30}; for f in top/out/*/ top/; do echo $side >"$f/file"; done'
    both "side=t; $make" "side=l; $make"
    equal "$({ commit 2>&1 || true; } | grep -E '^    top|every path' | xargs -d'\n')" \
        "    top/file     top/out/ (30 paths)   'vofs txn commit --dry-run --json' lists every path."
    finish
}

test_merged_file_spares_a_directory_that_has_taken_its_name() {
    start
    local moves='mv f moved; mkdir f; echo inner >f/inner' edits='echo 2 >>f'
    echo 1 >mnt/f
    both "$moves" "$edits"
    commit --merge
    equal "$(contents)" 'f/inner=inner moved=1 2'
    clear_tree
    echo 1 >mnt/f
    both "$edits" "$moves"
    commit --merge
    equal "$(contents)" 'f/inner=inner moved=1 2'
    finish
}

test_directory_that_was_made_anew_as_it_was_goes_with_the_one_above() {
    start
    mkdir -p mnt/top/sub
    echo 1 >mnt/top/sub/f
    both 'rm -r top' 'rm -r top/sub; mkdir top/sub; echo 1 >top/sub/f'
    commit --merge
    equal "$(contents)" ''
    finish
}

has_version_above() {
    [ "$(getfattr --only-values -n user.vofs.version "$CONTROL")" -gt "$1" ]
}

test_merge_that_waits_commits_no_later_transaction_of_its_name() {
    start
    git init -q mnt
    both 'echo first >f; git add f' 'touch .git/index.lock'
    local before merge
    before=$(getfattr --only-values -n user.vofs.version "$CONTROL")
    fails 1 'no such transaction' commit --merge &
    merge=$!
    eventually has_version_above "$before" # the plan has begun
    sleep 0.2 # lets that try end, so that the next one is what meets the new transaction
    setfattr -n user.vofs.abort -v t "$CONTROL"
    setfattr -n user.vofs.begin -v t "$CONTROL"
    echo second >"$CONTROL/txn/t/f"
    rm mnt/.git/index.lock
    wait $merge
    absent mnt/f
    equal "$(transactions)" t:open
    finish
}

test_longest_preference_counts_and_paths_are_as_in_git() {
    start
    mkdir -p mnt/src/lib mnt/doc
    local files=(src/a.c src/b.h src/lib/c.c 'src/[x].c' doc/d)
    both "echo t | tee ${files[*]@Q} >doc/mine" "echo l | tee ${files[*]@Q} >doc/theirs"
    cd mnt/src || return
    fails 3 '^    doc/d$' vofs txn commit t --prefer txn:.
    fails 2 'outside the tree' vofs txn commit t --prefer txn:../..
    fails 2 'no path after the colon' vofs txn commit t --prefer txn:
    fails 2 'choose txn or live' vofs txn commit t --prefer mine:a.c
    vofs txn commit t --prefer 'txn:*.c' --prefer live:lib/c.c --prefer live --prefer "txn:$PWD/../doc/"
    cd ../..
    equal "$(contents)" 'doc/d=t doc/mine=t doc/theirs=l src/[x].c=t src/a.c=t src/b.h=l src/lib/c.c=l'
    both 'rm -r doc' 'echo new | tee doc/new >doc/other'
    vofs -C mnt txn commit t --prefer txn:doc --prefer live:doc/new
    equal "$(contents mnt/doc)" 'new=new'
    finish
}

test_settling_a_large_file_takes_bounded_memory() { # mount only
    start
    local side before
    noise $((200 * MIB)) 1 >mnt/large
    for side in txn live; do
        # The loser overwrites the whole file in place, so all of the winner's has to be written back.
        if [ $side = txn ]; then
            both 'printf x 1<>large' "noise $((200 * MIB)) 2 1<>large"
        else
            both "noise $((200 * MIB)) 3 1<>large" 'printf y 1<>large'
        fi
        cksum <"$([ $side = txn ] && echo "$CONTROL/txn/t" || echo mnt)/large" >wanted
        echo 5 >"/proc/$(status_of pid)/clear_refs"
        before=$(awk '/VmHWM/ {print $2}' "/proc/$(status_of pid)/status")
        commit --prefer $side:large
        at_most $(($(awk '/VmHWM/ {print $2}' "/proc/$(status_of pid)/status") - before)) $((50 * 1024))
        cksum <mnt/large | diff wanted -
    done
    finish
}

test_refusal_groups_folds_and_shows_lines() {
    start
    mkdir -p mnt/many/deep
    seq 9 | tee mnt/clash mnt/apart mnt/gone >mnt/lost
    both 'sed -i "s/5/ours\x1b[2K/" clash; sed -i s/1/one/ apart lost; rm gone; for i in {1..300}; do echo t >many/deep/$i; done' \
        'sed -i s/5/theirs/ clash; sed -i s/9/nine/ apart gone; rm lost; for i in {1..300}; do echo l >many/deep/$i; done'
    local before said
    before=$(manifest mnt)$(manifest "$CONTROL/txn/t")$(vofs -C mnt log)$(transactions)
    said=$(commit --dry-run 2>&1) || equal $? 3
    equal "$(manifest mnt)$(manifest "$CONTROL/txn/t")$(vofs -C mnt log)$(transactions)" "$before"
    diff - <(sed -n '2,/--merge brings/p' <<<"$said") <<'END'
  Changed on both sides:
    clash
        at line 5:
          txn | ours [2K
          live| theirs
  Made on both sides:
    many/deep/ (300 paths)
  Deleted in the transaction, and changed in the live tree:
    gone
  Changed in the transaction, and deleted in the live tree:
    lost
  Changed on both sides, in ways that --merge brings together:
END
    equal "$({ commit 2>&1 || true; } | tail -n +2)" "$(tail -n +2 <<<"$said")"
    equal "$(commit --json 2>/dev/null | jq -c '[.committed, (.conflicts | length), .details[1].clashes[0].live]')" \
        '[false,304,"theirs\n"]'
    fails 0 'would be committed' commit --dry-run --merge --prefer live
    equal "$(transactions)" t:open
    finish
}

test_advised_command_works_from_where_it_was_given() {
    start
    local side command name=$'it\'s a *'
    for side in txn live; do
        clear_tree
        mkdir mnt/here mnt/there
        seq 9 | tee mnt/there/{"$name",apart} >"mnt/there/it's a trap"
        both "cd there; sed -i s/5/txn/ ${name@Q}; sed -i s/1/one/ apart" \
            "cd there; sed -i s/5/live/ ${name@Q}; sed -i s/9/nine/ apart"
        command=$(cd mnt/here && advice "$side:" vofs txn commit t)
        (cd mnt/here && eval "$command")
        equal "$(sed -n 5p "mnt/there/$name") $(xargs <mnt/there/apart)" "$side one 2 3 4 5 6 7 8 nine"
    done
    both 'sed -i s/2/two/ there/apart' 'sed -i s/8/eight/ there/apart'
    command=$(advice merge vofs -C mnt txn commit t)
    equal "$command" '    vofs -C mnt txn commit t --merge'
    finish
}

test_run_merges_and_keeps_its_work_on_a_conflict() {
    start
    seq 9 >mnt/f
    local i runs=()
    cd mnt || return
    for i in 1 3 5 7 9; do
        vofs run --merge -- sh -c "sed -i s/$i/x/ f; mkdir -p out; touch out/$i; sleep 0.3" &
        runs+=($!)
    done
    for i in "${runs[@]}"; do wait "$i"; done
    equal "$(xargs <f) $(echo out/*)" 'x 2 x 4 x 6 x 8 x out/1 out/3 out/5 out/7 out/9'
    vofs snapshot create before
    sed -i s/2/live/ f
    fails 125 'vofs txn commit late --merge --prefer txn:f' vofs run --name late --from before --merge -- sed -i s/2/txn/ f
    fails 2 'no --merge with --keep' vofs run --keep --merge -- true
    cd .. || return
    equal "$(transactions)" late:open
    finish
}

test_libgit2_is_loaded_only_to_merge() {
    start
    seq 9 | tee mnt/f >mnt/g
    git init -q mnt
    loads() {
        LD_DEBUG=files vofs -C mnt "$@" 2>&1 | grep -c 'calling init: .*libgit2' || true
    }
    equal "$(loads snapshot create)" 0
    both 'git add f' :
    equal "$(loads txn commit t)" 0
    both 'sed -i s/1/one/ f; git add f' 'echo 10 >>g'
    equal "$(loads txn commit t --merge)" 0
    both 'sed -i s/2/two/ f' 'echo 10 >>f'
    equal "$(loads txn commit t --merge)$(transactions)" 1
    finish
}

test_transaction_inherits_no_lock_from_a_running_git() {
    start
    git init -q mnt
    cd mnt || return
    local command
    for command in 'txn begin t' 'run --keep --name t -- true' 'txn update t'; do
        [ "$command" != 'txn update t' ] || vofs txn begin t
        touch .git/index.lock
        (sleep 0.3 && rm .git/index.lock) &
        # shellcheck disable=SC2086 # several words
        vofs $command
        absent .vofs/txn/t/.git/index.lock
        wait $!
        vofs txn abort t
    done
    cd .. || return
    finish
}

test_overruled_work_can_be_taken_back() {
    start
    local verb name
    for verb in commit update; do
        clear_tree
        mkdir mnt/d
        echo base | tee mnt/f mnt/mine >mnt/d/old
        both 'echo t | tee f mine d/new >other; mkdir -p n/deep; echo t >n/deep/x' 'echo l | tee f mine >n; rm -r d'
        fails 3 'not ' vofs -C mnt txn $verb t --prefer live:f
        equal "$(transactions) $(transactions --shelved)" 't:open '
        name=$(vofs -C mnt txn $verb t --prefer live --prefer txn:mine 2>&1 | grep -om1 'overruled[-0-9]*' | uniq)
        [ $verb = commit ] || commit
        equal "$(contents)" 'f=l mine=t n=l other=t'
        vofs -C mnt txn reopen "$name"
        vofs -C mnt txn commit "$name" --merge
        equal "$(contents)" 'd/new=t d/old=base f=t mine=t n/deep/x=t other=t'
    done
    finish
}

# shelves TXN LIVE PATH PREFERENCE...: the file that the transaction wrote at the path must be shelved.
shelves() {
    clear_tree
    mkdir mnt/d
    echo base >mnt/f
    both "$1" "$2"
    vofs -C mnt gc --history
    commit "${@:4}"
    equal "$(grep -rl mine mnt || true)" ''
    equal "$(cat "$CONTROL/versions/$(vofs -C mnt txn list --shelved --json | jq '.[0].version')/$3")" mine
}

test_whatever_a_preference_drops_is_shelved() {
    start
    shelves 'rm f; mkdir f; echo mine >f/new' 'echo more >>f' f/new --prefer live
    shelves 'rmdir d; echo mine >d' 'echo new >d/new' d --prefer live
    shelves 'echo mine >d/new' 'rmdir d' d/new --prefer live:d/new
    shelves 'echo mine >d/new' 'rmdir d' d/new --prefer txn --prefer live:d/new
    shelves 'mv f d/moved; echo mine >d/moved' 'rm f' d/moved --merge --prefer live:f
    finish
}

test_advice_settles_a_directory_that_something_has_displaced() {
    start
    local side case wanted
    for side in txn live; do
        for case in 'echo file >d|--merge' 'echo file >d|--prefer=txn:d/g' 'mkdir d|--dry-run'; do
            clear_tree
            mkdir mnt/d
            echo base >mnt/d/g
            both 'echo mine >d/g' "rm -r d; ${case%|*}"
            wanted=$(contents "$([ $side = txn ] && echo "$CONTROL/txn/t" || echo mnt)")
            eval "$(advice "prefer $side:[^ ]*\$" vofs -C mnt txn commit t "${case#*|}")"
            equal "$(contents) $(transactions)" "$wanted "
        done
    done
    finish
}
