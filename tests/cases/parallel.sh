# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# Runs that edit, build and make git commits side by side, while git is busy in the live tree too.
# These tests also run on a tracked directory.

readonly -a agents=(1 2 3 4 5 6 7 8)

# The arguments are the agent's number and the round. It prints its last commit.
readonly agent='
[ $(($1 % 2)) = 0 ] || git checkout -qb "agent$1-$2"
sed -i "s/^value$1 .*/value$1 $2/" shared
git commit -qam "agent$1"
mkdir -p build
cat node_modules/*/index.js shared >"build/$1"
echo "$2" >"notes/$1-$2"
git add notes
git commit -qm "agent$1"
[ "$1" != "$2" ] || git gc -q
git rev-parse HEAD'

start_project() {
    start
    top=$PWD
    git config --global user.name Tester
    git config --global user.email tester@example.invalid
    git init -q -b main mnt/project
    cd mnt/project || return
    mkdir -p notes node_modules/{a,b}
    seq 100 | tee node_modules/{a,b}/index.js >notes/first
    printf 'value%s 0\n\n' "${agents[@]}" >shared
    printf '%s\n' node_modules build >.gitignore
    echo 0 >diary
    git add .
    git commit -qm base
}

finish_project() {
    cd "$top" || return
    finish
}

keep_looking() {
    until [ -e "$top/stop" ]; do git status -s >/dev/null; done
}

# git fails if another git has the index, or has just moved the branch, and a user then tries again.
keep_committing() {
    local count=0
    until [ -e "$top/stop" ]; do
        count=$((count + 1))
        echo "$1-$count" >>diary
        if ((count % 2)); then
            eventually git commit -qa --allow-empty -m "live$1-$count"
        else
            eventually git add diary
            eventually git commit -q --allow-empty -m "live$1-$count"
        fi 2>/dev/null
        echo "live$1-$count" >>"$top/subjects"
        sleep 0.05
    done
}

# check_round ROUND FIRST_COMMIT
check_round() {
    local each
    equal "$(git fsck --no-dangling --no-progress 2>&1)" ''
    equal "$(git status --porcelain)" ''
    for each in "${agents[@]}"; do
        git merge-base --is-ancestor "$(cat "$top/tip$each")" HEAD
        grep -qx "value$each $1" shared
        grep -qx "value$each $1" "build/$each"
    done
    equal "$(git log --format=%s | sort | comm -13 - <(sort "$top/subjects"))" ''
    equal "$(wc -l <diary)" $(($(wc -l <"$top/subjects") + 1))
    # Nobody removes a line from these files, so a commit that does has reverted another.
    equal "$(git log -m --numstat --format= "$2.." -- diary notes | awk '$2 > 0')" ''
}

test_eight_runs_merge_while_the_live_tree_looks_and_commits() {
    start_project
    local round each first runs live
    trap 'touch "$top/stop"' EXIT
    for round in 1 2 3; do
        first=$(git rev-parse HEAD) runs=() live=()
        rm -f "$top/stop"
        keep_looking &
        live+=($!)
        keep_committing $round &
        live+=($!)
        for each in "${agents[@]}"; do
            vofs run --merge -- sh -ec "$agent" sh "$each" $round >"$top/tip$each" &
            runs+=($!)
        done
        for each in "${runs[@]}"; do wait "$each"; done
        touch "$top/stop"
        for each in "${live[@]}"; do wait "$each"; done
        check_round $round "$first"
    done
    finish_project
}

test_a_merge_waits_for_a_git_commit_that_has_read_the_index() {
    start_project
    vofs run --keep --name t -- sh -ec "$agent" sh 2 1
    echo 1 >>diary
    git add diary
    # git asks this program about the work tree after reading the index, and before locking it.
    printf '#!/bin/sh\n[ -e "%s" ] || { touch "%s"; sleep 0.5; }\nexit 1\n' "$top"/{has-read,has-read} \
        >"$top/monitor"
    chmod +x "$top/monitor"
    git -c core.fsmonitor="$top/monitor" commit -qm live &
    eventually test -e "$top/has-read"
    vofs txn commit t --merge
    wait $!
    equal "$(git status --porcelain)|$(git ls-tree --name-only HEAD notes/2-1)" '|notes/2-1'
    finish_project
}

test_a_commit_of_an_inherited_edit_merges_with_the_later_ones() {
    start_project
    echo 1 >>diary
    vofs run --keep --name t -- git commit -qam agent
    echo 2 >>diary
    git commit -qam live
    echo 3 >>diary
    vofs txn commit t --merge
    equal "$(git show HEAD:diary | xargs)|$(xargs <diary)|$(git status -s)" '0 1 2|0 1 2 3| M diary'
    finish_project
}
