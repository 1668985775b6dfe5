# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# Git repositories in which both a transaction and the live tree have worked.
# These tests also run on a tracked directory.

# Mounts a tree with a repository in it, and enters that. Arguments go to 'git init'.
start_repository() {
    start
    top=$PWD
    git config --global user.name Tester
    git config --global user.email tester@example.invalid
    git config --global protocol.file.allow always
    git init -q -b main "$@" mnt/repo
    cd mnt/repo || return
    mkdir dir
    seq 40 >f
    seq 100 140 >g
    seq 200 240 >dir/h
    git add .
    git commit -qm base
}

finish_repository() {
    cd "$top" || return
    finish
}

# agent NAME SCRIPT: runs the script in a transaction, which stays open.
agent() {
    vofs run --keep --name "$1" -- sh -ec "$2" 2>"$top/said" || die "$(cat "$top/said")"
}

# Prints a script that replaces a line of a file with "NEW", and commits that with this subject.
# edit FILE LINE NEW
edit() {
    echo "sed -i 's/^$2\$/$3/' $1; git commit -qam $3"
}

mine() {
    sh -ec "$(edit "$@")"
}

is_sound() {
    equal "$(git fsck --no-dangling --no-progress 2>&1)" ''
    equal "$(find "$(git rev-parse --git-common-dir)" -name '*.lock')" ''
}

is_clean() {
    is_sound
    equal "$(git status --porcelain)" ''
}

# has_commits REVISION SUBJECT...
has_commits() {
    local subjects subject
    subjects=$(git log --format=%s "$1")
    for subject in "${@:2}"; do
        grep -qx -- "$subject" <<<"$subjects" || die "$1 lacks $subject: $subjects"
    done
}

parents() {
    git log --no-walk=unsorted --format=%s "${1:-HEAD}^@" | xargs
}

# Runs a command, and prints whether it has loaded libgit2.
loads_library() {
    LD_DEBUG=files "$@" >"$top/said" 2>&1 || die "$(cat "$top/said")"
    grep -q libgit2 "$top/said" && echo yes || echo no
}

test_a_refreshed_index_is_no_change_and_needs_no_library() {
    start_repository
    local version
    for version in 2 4; do
        git update-index --index-version $version
        agent a "touch -d '$version minutes ago' f; git status -s; echo $version >new"
        touch -d "$version minutes ago" g
        git status -s
        # A lock in the live tree is no reason to wait either.
        touch .git/index.lock
        equal "$(loads_library vofs txn commit a)" no
        rm .git/index.lock
        agent b "git add new; git commit -qm agent$version"
        touch -d "$version hours ago" dir/h
        git status -s
        equal "$(loads_library vofs txn commit b)" no
        has_commits HEAD agent$version
        is_clean
    done
    finish_repository
}

test_objects_refs_entries_and_notes_merge_without_the_option() {
    start_repository
    agent a 'seq 9 >same; echo a >a; git add a; git hash-object -w same; rm same
        git branch topic/a; git tag -am older one; git rm -q g; git reset -q -- g; git checkout g'
    seq 9 | git hash-object -w --stdin
    echo b >b
    git add b
    git update-index --chmod=+x f
    chmod +x f
    git branch topic/b
    git pack-refs --all
    git reset -q -- g
    echo newer >.git/FETCH_HEAD
    vofs txn commit a
    equal "$(git status -s | xargs)" 'A a A b M f'
    equal "$(git for-each-ref --format='%(refname:short)' | xargs)" 'main topic/a topic/b one'
    agent b 'echo older >.git/FETCH_HEAD; git branch -qD topic/a; echo 1 >a; git add a'
    echo newest >.git/FETCH_HEAD
    git branch -qD topic/b
    echo 2 >a
    git add a
    fails 3 'repo/a|a\b' vofs txn commit b
    vofs txn commit b --prefer txn:a
    equal "$(git show :a)|$(cat a .git/FETCH_HEAD | xargs)|$(git branch | xargs)" '1|1 newest|* main'
    is_sound
    finish_repository
}

test_sections_that_both_add_to_the_configuration_stay() {
    start_repository
    chmod 600 .git/config
    agent a 'git remote add theirs /a'
    agent b 'git remote add ours /other'
    git remote add ours /b
    vofs txn commit a
    equal "$(git remote | xargs)|$(stat -c %a .git/config)" 'ours theirs|600'
    fails 3 .git/config vofs txn commit b
    finish_repository
}

test_commits_on_one_branch_conflict_and_merge_with_the_option() {
    start_repository
    agent a "$(edit f 3 one); $(edit g 103 two)"
    mine f 33 three
    local before
    before=$(git rev-parse HEAD)
    fails 3 'refs/heads/main' vofs txn commit a
    vofs txn commit a --merge --dry-run
    equal "$(git rev-parse HEAD)" "$before"
    vofs txn commit a --merge
    equal "$(parents)|$(git log -1 --format=%an)" 'three two|Tester'
    equal "$(git show HEAD:f | grep '[a-z]' | xargs)" 'one three'
    local log
    for log in HEAD main; do
        equal "$(git reflog --format=%s $log | sort | xargs)" \
            'Merge transaction a base one three two'
    done
    equal "$(git rev-parse 'main@{0}' 'HEAD@{0}' | uniq)" "$(git rev-parse HEAD)"
    is_clean
    finish_repository
}

test_reflogs_are_in_the_order_of_time() {
    start_repository
    agent a "export GIT_COMMITTER_DATE=@2000000001; $(edit f 1 first)
        GIT_COMMITTER_DATE=@2000000003; $(edit f 2 third)"
    GIT_COMMITTER_DATE=@2000000002 mine g 101 second
    vofs txn commit a --merge
    equal "$(git reflog --format=%s | xargs)" 'Merge transaction a third second first base'
    finish_repository
}

test_head_stays_on_the_live_branch_and_the_transactions_branch_stays() {
    start_repository
    agent a "git switch -qc topic; $(edit f 3 one)"
    agent b "git switch -qc other; $(edit f 13 two)"
    agent c "git switch -q --detach; $(edit f 23 loose)"
    agent d 'git switch -qc idle'
    mine g 103 three
    local name
    for name in a b c d; do vofs txn commit $name --merge; done
    equal "$(git branch --show-current)|$(git log -1 --format=%s topic)" 'main|one'
    has_commits main one two three loose
    is_clean
    # A branch that the live tree has only switched to gets none of the transaction's commits.
    agent e "$(edit dir/h 203 four)"
    git switch -q topic
    vofs txn commit e --merge
    equal "$(git log -1 --format=%s)|$(git log -1 --format=%s main)" 'one|four'
    equal "$(git status -s | xargs)" 'M dir/h'
    is_sound
    finish_repository
}

test_no_merge_commit_if_one_side_contains_the_other() {
    start_repository
    git switch -qc ahead
    mine f 3 one
    mine g 103 two
    git switch -q main
    agent a 'git merge -q ahead'
    git merge -q ahead~
    vofs txn commit a --merge
    equal "$(git rev-parse HEAD)" "$(git rev-parse ahead)"
    is_clean
    finish_repository
}

test_the_merge_commit_agrees_with_the_work_tree() {
    start_repository
    agent a 'git mv f renamed; git mv dir moved; cp g copy; git rm -q g; echo more >>copy
        git add .; git commit -qm moves'
    echo new >dir/new
    chmod +x dir/h
    sed -i 's/^3$/three/' f
    sed -i 's/^103$/three/' g
    git add .
    git commit -qm edits
    vofs txn commit a --merge
    equal "$(git ls-files | xargs)" 'copy moved/h moved/new renamed'
    equal "$(git grep -lw three HEAD | xargs)" 'HEAD:copy HEAD:renamed'
    test -x moved/h
    is_clean
    # Both sides commit an edit that the base had not, and one of them goes on with it.
    sed -i 's/^10$/draft/' renamed
    agent b "$(edit renamed draft final)"
    mine renamed 30 thirty
    vofs txn commit b --merge
    is_clean
    # The live tree rewrites the commit that the transaction builds on.
    agent c "$(edit copy 110 ten)"
    echo amended >moved/new
    git commit -qa --amend -m amended
    vofs txn commit c --merge
    is_clean
    # A file and a directory trade places.
    agent d 'git rm -qr moved copy; echo file >moved; mkdir copy; echo in >copy/in
        git add .; git commit -qm trade'
    mine renamed 20 twenty
    vofs txn commit d --merge
    is_clean
    finish_repository
}

test_a_directory_that_one_side_has_removed_comes_out_alike_in_git() {
    start_repository
    agent a 'echo 1 >dir/one; echo 2 >dir/two; git add .; git commit -qm add'
    git rm -qr dir
    git commit -qm remove
    vofs txn commit a --merge
    equal "$(git ls-files dir | xargs)" 'dir/one dir/two'
    is_clean
    agent b "$(edit dir/one 1 edited)"
    git rm -qr dir
    git commit -qm remove
    fails 3 dir/one vofs txn commit b --merge
    vofs txn commit b --merge --prefer txn
    is_clean
    finish_repository
}

test_what_is_staged_stays_staged_and_nothing_else_is() {
    start_repository
    git update-index --index-version 4
    agent a "$(edit f 3 one); sed -i 's/^13\$/staged/' f; git add f; echo x >later; git add -N later"
    mine f 33 two
    echo unstaged >>g
    vofs txn commit a --merge
    equal "$(git status -s | tr '\n' '|')" 'M  f| M g| A later|'
    equal "$(git diff --cached | grep '^[-+][0-9a-z]' | xargs)" '-13 +staged'
    # Unstaging on one side must not undo the other's commit.
    agent b 'git reset -q'
    git commit -qm staged
    vofs txn commit b
    equal "$(git diff --cached --name-only)" ''
    is_sound
    finish_repository
}

test_a_preference_keeps_every_commit_and_reverts_nothing() {
    start_repository
    local option side n=0
    for option in '' --merge; do
        for side in txn live; do
            n=$((n + 1))
            agent a "echo txn$n >clash; git add clash; $(edit f $n txn$n)"
            echo live$n >clash
            git add clash
            mine g 10$n live$n
            fails 3 clash vofs txn commit a $option
            vofs txn commit a $option --prefer $side
            equal "$(parents)|$(cat clash)" "live$n txn$n|$side$n"
            git grep -qw txn$n HEAD -- f
            git grep -qw live$n HEAD -- g
            is_clean
        done
    done
    # Two commits clash, although the work trees do not.
    agent b "$(edit f 20 theirs); git checkout HEAD~ f; git reset -q"
    mine f 20 ours
    fails 3 'committed changes' vofs txn commit b --merge
    vofs txn commit b --merge --prefer live:f
    is_clean
    finish_repository
}

test_a_ref_that_must_lose_stays_reachable() {
    start_repository
    git branch doomed
    agent a "git switch -q --detach; $(edit f 1 tagged); git tag v1; git branch -f doomed
        git branch x/y; git switch -q main; echo theirs >>g; git stash -q"
    git tag v1
    git branch -qD doomed
    git branch x
    git checkout -q -- g
    echo ours >>dir/h
    git stash -q
    fails 3 'refs/tags/v1' vofs txn commit a --merge
    fails 0 'kept as refs/vofs/v1-' vofs txn commit a --merge --prefer live
    equal "$(git log -1 --format=%s v1)|$(git branch | xargs)" 'base|* main x'
    equal "$(git for-each-ref refs/vofs | wc -l)|$(git stash list | wc -l)" '4|2'
    git stash show -p | grep -x +ours
    git reflog expire --expire=now --all
    git gc -q --prune=now
    has_commits --all tagged
    is_clean
    agent b "git switch -q --orphan alone; echo 1 >one; git add one; git commit -qm one"
    git switch -q --orphan alone
    echo 2 >two
    git add two
    git commit -qm two
    fails 3 unrelated vofs txn commit b --merge
    vofs txn commit b --merge --prefer txn
    has_commits --all one two
    equal "$(git log --format=%s)|$(git status -s | xargs)" 'one|A two'
    is_sound
    finish_repository
}

test_a_branch_is_not_moved_under_a_checkout() {
    start_repository
    git branch topic
    agent a "git switch -q topic; $(edit f 3 one); git switch -q main"
    git switch -q topic
    fails 3 'has checked out' vofs txn commit a --merge
    vofs txn commit a --merge --prefer txn
    has_commits topic one
    is_clean
    finish_repository
}

test_gc_on_either_side_or_both() {
    start_repository
    local gc='git reflog expire --expire=now --all; git gc -q --prune=now; git multi-pack-index write'
    local ours theirs n=0
    for theirs in "$gc" 'git commit-graph write --reachable'; do
        for ours in "$gc" 'git commit-graph write --reachable --split'; do
            n=$((n + 1))
            agent a "$(edit f $n txn$n); git branch a/$n; git tag -am t t$n; $theirs"
            mine g 10$n live$n
            git branch b/$n
            sh -ec "$ours"
            vofs txn commit a --merge
            equal "$(parents)" "live$n txn$n"
            git rev-parse a/$n b/$n "t$n^{}"
            equal "$(git count-objects -v | grep '^garbage')" 'garbage: 0'
            is_clean
        done
    done
    finish_repository
}

test_objects_that_one_side_has_pruned_come_back_if_the_other_needs_them() {
    start_repository
    local prune='git branch -qD old; git reflog expire --expire=now --all; git gc -q --prune=now'
    local n packs
    for n in 1 2; do
        git switch -qc old
        mine f $n old$n
        git switch -q main
        git gc -q
        packs=$(ls .git/objects/pack/*.pack)
        if [ $n = 1 ]; then
            agent a "git branch kept$n old"
            sh -ec "$prune"
        else
            agent a "$prune"
            git branch kept$n old
        fi
        vofs txn commit a
        has_commits kept$n old$n
        absent "$packs"
        is_clean
    done
    finish_repository
}

test_objects_meet_in_a_directory_that_one_side_has_removed() {
    start_repository
    local n
    for n in {0..255}; do mkdir -p ".git/objects/$(printf %02x "$n")"; done
    agent a "$(edit f 3 one); mkdir many; for n in \$(seq 600); do echo \$n >many/\$n; done
        git add many; git commit -qm many"
    mine f 33 two
    git gc -q --prune=now
    vofs txn commit a --merge
    is_clean
    finish_repository
}

test_linked_worktrees_have_their_own_head_and_index() {
    start_repository
    git worktree add -q ../side
    git worktree add -q ../spare
    agent a "$(edit g 103 top); git worktree add -q ../new; git worktree remove ../spare
        cd ../side; $(edit f 3 one)"
    git -C ../spare status -s
    git worktree add -q ../mine
    (cd ../side && mine f 33 two)
    vofs txn commit a --merge
    equal "$(parents side)|$(git log -1 --format=%s)" 'two one|top'
    equal "$(cd .git/worktrees && echo *)" 'mine new side'
    local tree
    for tree in repo side new mine; do (cd "../$tree" && is_clean); done
    finish_repository
}

test_a_submodule_gets_its_merge_commit_into_the_parent() {
    start_repository
    git clone -q . "$top/origin"
    git submodule -q add "$top/origin" lib/sub
    git commit -qm sub
    git -C lib/sub switch -q --detach
    agent a "(cd lib/sub; $(edit f 3 one)); git commit -qam theirs"
    (cd lib/sub && mine f 33 two)
    git commit -qam ours
    vofs txn commit a --merge
    equal "$(parents)|$(cd lib/sub && parents)" 'ours theirs|two one'
    equal "$(git rev-parse HEAD:lib/sub)" "$(git -C lib/sub rev-parse HEAD)"
    is_clean
    (cd lib/sub && is_clean)
    finish_repository
}

test_bare_and_shallow_repositories() {
    start_repository
    mine f 1 second
    git clone -q --bare . ../hub
    git clone -q --depth 1 "file://$PWD" ../shallow
    agent a "$(edit f 3 one); git push -q ../hub main; cd ../shallow; $(edit f 3 one)"
    mine f 33 two
    git push -q ../hub main
    (cd ../shallow && mine f 33 two)
    vofs txn commit a --merge
    equal "$(cd ../hub && is_sound && parents)" 'two one'
    equal "$(cd ../shallow && is_clean && parents)" 'two one'
    finish_repository
}

test_a_shared_repository_stays_writable_for_its_group() {
    start_repository --shared=group
    agent a "$(edit f 3 one)"
    mine f 33 two
    vofs txn commit a --merge
    equal "$(find .git/{index,refs,logs} ! -perm -g+w; find .git/objects -type d ! -perm -g+w)" ''
    finish_repository
}

test_both_sides_clone_to_one_place() {
    start_repository
    agent a "git clone -q . ../clone; cd ../clone; $(edit f 3 one)"
    git clone -q . ../clone
    cd ../clone || return
    mine g 103 two
    vofs txn commit a --merge --prefer txn:f --prefer live:g
    equal "$(parents)" 'two one'
    is_clean
    finish_repository
}

test_a_repository_that_has_moved_is_followed() {
    start_repository
    agent a "$(edit f 3 one)"
    mine f 33 two
    cd ..
    mv repo moved
    vofs txn commit a --merge
    cd moved || return
    equal "$(parents)" 'two one'
    is_clean
    finish_repository
}

test_a_merge_in_progress_is_not_merged_over() {
    start_repository
    git switch -qc topic
    mine f 3 topic
    git switch -q main
    mine f 3 main
    agent a "$(edit g 103 one)"
    fails 1 CONFLICT git merge topic
    fails 3 'merge is in progress in the live tree' vofs txn commit a --merge
    vofs txn commit a --merge --prefer live
    equal "$(git status -s | tr '\n' '|')|$(git log -1 --format=%s)" 'UU f| M g||main'
    test -f .git/MERGE_HEAD
    has_commits --all one
    is_sound
    finish_repository
}

test_markers_of_a_merge_that_is_given_up_stay_out_of_the_live_tree() {
    start_repository
    git switch -qc topic
    mine f 3 topic
    git switch -q main
    mine f 3 main
    agent a '! git merge topic'
    mine g 103 two
    vofs txn commit a --merge 2>"$top/said" || equal $? 3
    equal "$(grep -c 'is kept as\|as the live tree has it' "$top/said" || true)" 0
    fails 0 'f: git had left it unmerged' vofs txn commit a --merge --prefer live
    is_clean
    fails 0 '^\+<<<<<<<' vofs diff --patch "$(vofs txn list --shelved --json | jq -r '.[0].name')"
    finish_repository
}

test_commits_that_stay_on_another_branch_are_named() {
    start_repository
    agent a "git switch -qc feature; $(edit f 3 one)"
    mine g 103 two
    fails 0 'refs/heads/feature is checked out.*on refs/heads/main.*staged' vofs txn commit a
    has_commits main two
    has_commits feature one
    finish_repository
}

test_an_index_behind_a_link_is_not_written() {
    start_repository
    agent a "$(edit f 3 one)"
    mine g 103 two
    mv .git/index "$top/index"
    ln -s "$top/index" .git/index
    cp "$top/index" "$top/before"
    fails 3 'symbolic link' vofs txn commit a --merge --dry-run
    cmp "$top/index" "$top/before"
    finish_repository
}

test_an_edit_within_the_second_of_the_index_is_still_seen() {
    start_repository
    git config core.trustctime false
    local script
    for script in "$(edit dir/h 201 one)" :; do
        touch -d @1700000000 f
        git add f
        touch -d @1700000000 .git/index
        agent a "$(edit g 101 x); touch -d @1700000100 .git/index"
        sh -ec "$script"
        printf 9 | dd of=f conv=notrunc status=none
        touch -d @1700000000 f .git/index
        vofs txn commit a --merge
        equal "$(git status -s)" ' M f'
        git checkout -q HEAD~ f g
        git commit -qm again
    done
    finish_repository
}

test_locks_are_waited_for_and_not_carried_over() {
    start_repository
    touch .git/config.lock
    agent a "$(edit f 3 one); touch .git/shallow.lock"
    rm .git/config.lock
    local lock waiter
    for lock in index.lock refs/heads/main.lock; do touch .git/$lock; done
    vofs txn commit a &
    waiter=$!
    for lock in index.lock refs/heads/main.lock; do
        sleep 0.3
        equal "$(git log -1 --format=%s)" base
        rm .git/$lock
    done
    wait $waiter
    has_commits HEAD one
    is_clean
    finish_repository
}

test_a_lock_that_stays_refuses_the_merge_unless_it_is_forced() { # mount only
    start_repository
    agent a "$(edit f 3 one)"
    mine f 33 two
    touch .git/index.lock
    fails 3 '.git/index.lock: shows that git is at work' vofs txn commit a --merge
    vofs txn commit a --merge --force
    has_commits HEAD one two
    is_clean
    finish_repository
}

test_an_update_leaves_the_merge_in_the_transaction() {
    start_repository
    agent a "$(edit f 3 one)"
    mine f 33 two
    vofs txn update a
    equal "$(git log -1 --format=%s)" two
    (cd "$top/$CONTROL/txn/a/repo" && equal "$(parents)" 'two one' && is_clean)
    mine g 103 three
    vofs txn commit a --merge
    has_commits HEAD one two three
    is_clean
    finish_repository
}

test_nothing_that_the_configuration_names_is_run() {
    start_repository
    echo '* merge=custom filter=custom diff=custom' >.gitattributes
    git add .
    git commit -qm attributes
    agent a "$(edit f 3 one)"
    mine f 33 two
    printf '#!/bin/sh\ntouch %s/ran\n' "$top" >"$top/program"
    chmod +x "$top/program"
    cp .git/config "$top/config"
    local key
    for key in merge.custom.driver filter.custom.clean diff.custom.textconv core.fsmonitor \
        gpg.program; do git config $key "$top/program"; done
    git config commit.gpgsign true
    for key in post-merge post-commit reference-transaction; do
        cp "$top/program" .git/hooks/$key
    done
    # Without a name of the user's, the merge commit has that of the transaction's committer.
    XDG_DATA_HOME=~/.local/share HOME=/nonexistent vofs txn commit a --merge
    absent "$top/ran"
    cp "$top/config" .git/config
    equal "$(git log -1 --format=%cn)|$(parents)" 'Tester|two one'
    is_clean
    finish_repository
}

# loses_no_commit REASON [VARIABLE=VALUE]
loses_no_commit() {
    local side n=0
    for side in txn live; do
        n=$((n + 1))
        agent a "$(edit f $n txn$n)"
        mine g 10$n live$n
        git gc -q --prune=now
        fails 3 "$1" env "${@:2}" vofs txn commit a --merge
        env "${@:2}" vofs txn commit a --merge --prefer $side
        equal "$(git log -1 --format=%s)|$(git diff --cached --name-only)" "$side$n|"
        has_commits --all txn$n live$n
        is_sound
        git commit -qam rest
        git grep -qw txn$n HEAD
        git grep -qw live$n HEAD
    done
}

test_sha256_gets_plain_conflicts_and_loses_no_commit() {
    start_repository --object-format=sha256
    loses_no_commit objectformat=sha256
    finish_repository
}

test_a_split_index_gets_plain_conflicts_and_loses_no_commit() {
    start_repository
    git config core.splitIndex true
    git update-index --split-index
    loses_no_commit 'split or sparse'
    finish_repository
}

test_without_the_library_no_commit_is_lost() {
    start_repository
    mkdir "$top/broken"
    echo nothing >"$top/broken/libgit2.so.$(pkg-config --modversion libgit2 | cut -d. -f1,2)"
    loses_no_commit 'libgit2 cannot be loaded' LD_LIBRARY_PATH="$top/broken"
    finish_repository
}

test_parallel_runs_merge_while_git_works_in_the_live_tree() {
    start_repository
    local n runs=() poller
    while [ ! -e "$top/done" ]; do
        git status -s >/dev/null
        sleep 0.02
    done &
    poller=$!
    for n in 1 2 3 4; do
        vofs run --merge -- sh -ec "$(edit f ${n}0 run$n); echo $n >new$n; git add new$n
            git commit -qm new$n" &
        runs+=($!)
    done
    for n in 1 2 3; do
        echo $n >live$n
        eventually git add live$n
        eventually git commit -qm live$n live$n
    done
    for n in "${runs[@]}"; do wait "$n"; done
    touch "$top/done"
    wait $poller
    has_commits HEAD {run,new}{1,2,3,4} live{1,2,3}
    is_clean
    finish_repository
}
