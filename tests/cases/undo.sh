# shellcheck shell=bash
# shellcheck disable=SC2016 # the scripts that are run have variables of their own
# Undoing steps.
# These tests also run on a tracked directory.

# step NAME SCRIPT: runs the script in a transaction of that name, and commits it.
step() {
    local work
    work=$(vofs -C mnt txn begin "$1")
    (cd "$work" && eval "$2")
    vofs -C mnt txn commit "$1"
}

undo() {
    (cd mnt && vofs undo "$@")
}

# Prints what an undo must bring back: names, types, modes, link counts, targets and content.
tree_state() (
    cd mnt || exit
    find . \( -type d -printf '%p %y %m\n' \) -o -printf '%p %y %m %n %l\n' | sort
    find . -type f -exec cksum {} + | sort -k3
)

test_undo_walks_back_through_commands_and_edits() {
    start
    seq 3 >mnt/f
    tree_state >state-0
    step one 'echo 4 >>f; mkdir d; echo x >d/x'
    tree_state >state-1
    rm mnt/f
    tree_state >state-2
    step two 'mv d e; chmod 600 e/x; ln e/x y; ln -s y z'
    tree_state >state-3
    vofs -C mnt snapshot create s
    step three 'rm -r e y z'
    vofs -C mnt restore e --at s
    vofs -C mnt rollback s
    undo
    undo
    equal "$(ls mnt)" ''
    for state in 3 2 1 0; do
        [ $state != 1 ] || remount
        undo
        tree_state | diff state-$state -
    done
    undo
    equal "$(ls mnt)" ''
    fails 1 'no step left to undo' undo
    finish
}

test_undo_of_an_older_step_keeps_later_work_and_the_edits_around_it() {
    start
    seq 20 >mnt/f
    echo gone >mnt/deleted
    mkdir mnt/d
    echo 1 >mnt/d/g
    echo before >mnt/before
    step wanted 'sed -i s/^2$/two/ f; rm deleted; echo new >added; mv d e'
    echo after >mnt/after
    sed -i 's/^19$/nineteen/' mnt/f
    step later 'echo 2 >>e/g; echo h >e/h; mv f renamed'
    fails 0 '^undid step [0-9]+ \(commit wanted\); to bring it back, run: vofs undo [0-9]+$' undo wanted
    equal "$(cd mnt && echo * d/*)" 'after before d deleted renamed d/g d/h'
    equal "$(xargs <mnt/renamed)" "$(seq 18 | xargs) nineteen 20"
    equal "$(cat mnt/deleted mnt/d/g | xargs)" 'gone 1 2'
    step last 'echo x >x; echo y >>before'
    undo last
    fails 0 '^nothing was left to undo' undo last
    finish
}

test_undo_is_a_step_that_can_be_undone() {
    start
    step one 'echo 1 >a'
    step two 'echo 2 >b'
    local own
    own=$(undo --json | jq -e .undo_version)
    absent mnt/b
    undo "$own"
    equal "$(cat mnt/b)" 2
    # An undo that names its step is the latest step like any other.
    undo
    equal "$(ls mnt)" a
    undo
    equal "$(ls mnt)" ''
    finish
}

test_conflict_refuses_the_whole_undo_and_its_advice_goes_through() {
    start
    local side said
    for side in txn live; do
        seq 3 >mnt/f
        step "for-$side" 'sed -i s/2/two/ f; echo x >x'
        sed -i s/two/zwei/ mnt/f
        tree_state >before
        fails 3 'would not be undone' undo "for-$side" --dry-run
        equal "$({ undo "for-$side" --json 2>/dev/null || true; } | jq -c '[.undone, .conflicts]')" '[false,["f"]]'
        said=$(undo "for-$side" 2>&1) && die "it was undone"
        grep -q 'Changed by the step, and again since' <<<"$said"
        grep -q '| zwei' <<<"$said"
        tree_state | diff before -
        (cd mnt && eval "$(grep -m1 -e "--prefer $side" <<<"$said")")
        absent mnt/x
        equal "$(sed -n 2p mnt/f)" "$([ $side = txn ] && echo 2 || echo zwei)"
    done
    equal "$(transactions)$(transactions --shelved)" ''
    finish
}

test_undo_takes_paths_and_a_dry_run() {
    start
    mkdir mnt/d
    echo old | tee mnt/d/a.c mnt/d/b.c mnt/d/b.h mnt/top.c
    step all 'for f in d/* top.c; do echo new >$f; done'
    equal "$(undo all --dry-run --exclude d/b.c -- 'd/*.c' top.c 2>/dev/null | xargs)" 'M d/a.c M top.c'
    undo --dry-run --patch 2>/dev/null | grep -qx '+old'
    fails 1 'changed none of those paths' undo all -- elsewhere
    equal "$(cat mnt/d/* mnt/top.c | xargs)" 'new new new new'
    (cd mnt/d && vofs undo all --exclude b.c -- '*.c')
    equal "$(cat mnt/d/* mnt/top.c | xargs)" 'old new new new'
    fails 1 'no such step' undo 9999
    vofs -C mnt txn begin open
    fails 1 'has not been committed' undo open
    finish
}

test_undo_gives_the_present_mtime_and_spares_a_file_in_use() {
    start
    echo old | tee mnt/f mnt/other
    touch -d 2001-01-01 mnt/f mnt/other
    step edit 'echo new >f'
    touch begun
    fails 3 'mnt/f|f: ' flock mnt/f vofs -C mnt undo
    equal "$(cat mnt/f)" new
    flock mnt/f vofs -C mnt undo --force
    equal "$(cat mnt/f)" old
    equal "$(find mnt -type f -newermt "@$(($(stat -c %Y begun) - 1))")" mnt/f
    finish
}

test_undo_passes_over_a_refreshed_index_and_takes_back_a_git_commit() {
    start
    local git=(git -c user.name=n -c user.email=n@example.org) first
    echo 1 >mnt/f
    git -C mnt init -q
    git -C mnt add f
    "${git[@]}" -C mnt commit -qm first
    first=$(git -C mnt rev-parse HEAD)
    step agent 'echo 2 >f; "${git[@]}" commit -qam second'
    touch mnt/f
    git -C mnt status
    undo | grep -q 'commit agent'
    equal "$(git -C mnt rev-parse HEAD)$(git -C mnt status --porcelain)" "$first"
    git -C mnt fsck --strict

    # A later commit builds on the step's, which therefore stays. Its changes are taken back.
    step again 'echo 3 >f; "${git[@]}" commit -qam third'
    echo g >mnt/g
    git -C mnt add g
    "${git[@]}" -C mnt commit -qm fourth
    equal "$(undo again --dry-run 2>said | xargs)" 'M f'
    grep -q 'its commits stay' said
    undo again
    equal "$(cat mnt/f mnt/g | xargs)" '1 g'
    equal "$(git -C mnt log --format=%s | cut -d' ' -f1 | xargs)$(git -C mnt status --porcelain)$(git -C mnt log --merges)" 'Undo fourth third first'
    git -C mnt fsck --strict
    finish
}

test_undo_does_not_guess_where_no_history_is_kept() { # mount only
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -o history=off
    vofs -C mnt snapshot create s
    echo 1 >mnt/a
    step unrecorded 'echo 2 >b'
    fails 1 'does not tell the latest step' undo
    local back
    back=$(vofs -C mnt rollback s --json | jq .undo_version)
    echo 3 >mnt/c
    fails 0 '^undid step [0-9]+ \(rollback[^)]*\); to bring' undo "$back"
    equal "$(cat mnt/a mnt/b mnt/c | xargs)" '1 2 3'
    vofs -C mnt rollback s
    vofs unmount mnt
    vofs mount img mnt -o history=off
    undo
    equal "$(cd mnt && echo *)" 'a b c'
    finish
}

# Makes a few random changes among a few names, so that they meet. Most fail, which is harmless.
change_at_random() {
    local names=(a b c a/a a/b b/a b/c c/a a/a/a a/b/c) count one other
    for ((count = 0; count < 12; count++)); do
        one=${names[RANDOM % 10]} other=${names[RANDOM % 10]}
        case $((RANDOM % 12)) in
        0 | 1) mkdir -p "$one" ;;
        2 | 3) [ -L "$one" ] || echo $RANDOM >>"$one" ;;
        4) printf '\0%s' $RANDOM >new && mv -T new "$one" ;;
        5 | 6 | 7) mv -T "$one" "$other" ;;
        8) rm -r "$one" ;;
        9) ln -T "$one" "$other" ;;
        10) ln -sT nowhere "$one" ;;
        11) chmod 7$((RANDOM % 8))0 "$one" ;;
        esac 2>/dev/null || true
    done
    echo $RANDOM >>log
}

test_random_steps_are_undone_one_after_the_other() {
    start
    local seed number
    for seed in $(seq 26 "$([ "$TREE" = mount ] && echo 33 || echo 28)"); do
        for number in {1..8}; do
            tree_state >"before-$number"
            step "s$number" "RANDOM=$((seed * 8 + number)); change_at_random"
        done
        for number in {8..1}; do
            undo >/dev/null || die "seed $seed: step $number is refused"
            tree_state | diff "before-$number" - || die "seed $seed: step $number is not undone"
        done
        find mnt -mindepth 1 -delete
    done
    finish
}

# Each undo makes files anew, which the next has to take for those that its own step left.
test_random_steps_are_undone_between_unrelated_edits() {
    start
    local seed number
    for seed in $(seq "$([ "$TREE" = mount ] && echo 12 || echo 3)"); do
        for number in {1..8}; do
            tree_state | grep -v later >"before-$number"
            step "s$number" "RANDOM=$((seed * 8 + number)); change_at_random; change_at_random"
            echo "$number" >>mnt/later
        done
        for number in {8..1}; do
            echo "$number" >>mnt/later
            undo "s$number" >/dev/null || die "seed $seed: step $number is refused"
            tree_state | grep -v later | diff "before-$number" - || die "seed $seed: step $number is not undone"
        done
        equal "$(xargs <mnt/later)" "$(echo {1..8} {8..1})"
        find mnt -mindepth 1 -delete
    done
    finish
}

test_hard_links_survive_a_series_of_undos_that_also_merges_a_file() {
    start
    mkdir mnt/d
    echo linked >mnt/d/a
    ln mnt/d/a mnt/b
    seq 30000 >mnt/d/large
    seq 20 >mnt/text
    tree_state | grep -v text >before
    step one 'rm b; echo more >>d/large; sed -i s/^2$/two/ text'
    step two 'rm -r d'
    undo two
    sed -i 's/^19$/nineteen/' mnt/text
    undo one
    tree_state | grep -v text | diff before -
    [ mnt/b -ef mnt/d/a ]
    equal "$(xargs <mnt/text)" "$(seq 18 | xargs) nineteen 20"
    finish
}

test_series_of_undos_needs_no_right_to_read_the_files() { # mount only
    as_user <<'END'
mkdir mnt
vofs mkfs img
vofs mount img mnt
trap 'cd; vofs unmount mnt' EXIT
cd mnt
number=0
for step in 'echo 1 >f; echo 1 >g' 'chmod 600 f g; echo 2 | tee -a f >>g' 'rm f; chmod 600 g; echo 3 >>g'; do
    number=$((number + 1))
    (cd "$(vofs txn begin s$number)" && eval "$step" && chmod 0 ./*)
    vofs txn commit s$number
done
for step in s3 s2; do
    echo unrelated >>later
    vofs undo $step
done
chmod 600 f g
[ "$(cat f g | xargs)" = '1 1' ]
END
}

test_undo_tells_equal_files_apart() {
    start
    echo same >mnt/a
    cp -p mnt/a mnt/b
    tree_state >before
    local change
    for change in 'mv a b' 'ln -f a b'; do
        step equal "$change"
        undo equal
        tree_state | diff before -
        touch -r mnt/a mnt/b
    done
    finish
}

test_series_of_undos_takes_back_git_commits_while_the_index_is_refreshed() {
    start
    local git=(git -c user.name=n -c user.email=n@example.org) number heads=()
    git -C mnt init -q
    "${git[@]}" -C mnt commit -q --allow-empty -m first
    local changes=('mkdir d; echo 1 >d/f; ln d/f g' 'rm g; echo 2 >>d/f' 'mv d e; echo 3 >h' 'rm -r e')
    for number in 0 1 2 3; do
        heads+=("$(git -C mnt rev-parse HEAD)")
        tree_state | grep -v /.git >"before-$number"
        step "s$number" "${changes[number]}"'; git add -A; "${git[@]}" commit -qm next'
    done
    for number in 3 2 1 0; do
        find mnt -name .git -prune -o -type f -exec touch -d "200$number-01-01" {} +
        git -C mnt status
        undo | grep "commit s$number"
        equal "$(git -C mnt rev-parse HEAD)$(git -C mnt status --porcelain)" "${heads[number]}"
        tree_state | grep -v /.git | diff "before-$number" -
    done
    git -C mnt fsck --strict
    finish
}
