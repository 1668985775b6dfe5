# shellcheck shell=bash
# A tracked directory on real filesystems, with its daemon killed, the power cut and the disk full.

# track_on TYPE: tracks host/project on a new filesystem, which has its store too.
track_on() {
    make_host "$1"
    rmdir mnt
    mkdir -p host/project/{one,two}/inner
    for file in host/project/{one,two}/{,inner/}{a,b,c}; do echo "$file" >"$file"; done
    vofs init host/project --store host/store >/dev/null
    cd host/project || return
    top=${PWD%/host/project}
    RANDOM=21
}

# Leaves the transaction 'work' open, with every kind of action for an apply. Sets $old and $new to
# the content of the directory before and after its commit.
prepare_work() {
    local view
    sync -f .
    old=$(tree_content .)
    view=$(vofs txn begin work)
    (
        cd "$view" || exit
        mv one swapping && mv two one && mv swapping two
        for file in one/a two/inner/b; do echo "$1" >>"$file"; done
        rm -rf two/inner/made* one/inner/made*
        mkdir -p "one/inner/made$1/deep"
        mv one/inner/c "one/inner/made$1/deep"
        cp "one/inner/made$1/deep/c" one/inner/c
        ln one/b "one/inner/made$1/link"
        probe noise $((1000 + $2)) "$1" >"one/inner/made$1/data"
        chmod $((600 + $1 % 2 * 44)) two/c
    )
    new=$(tree_content "$view")
}

# The next command must leave all of the change or none, and with none the transaction.
check_outcome() {
    local open
    open=$(vofs txn list --json | jq length)
    if [ "$open" = 1 ]; then
        equal "$(tree_content .)" "$old"
        vofs txn abort work
    else
        equal "$(tree_content .)" "$new"
    fi
    equal "$(vofs snapshot list --json | jq length)" 0 # nothing has collided
    absent ../store/staging
}

# Commits with any options, and kills the daemon at a random one of its calls that change or sync the host.
commit_and_kill() {
    local calls=(renameat2 renameat2 renameat2 fsync fdatasync unlinkat utimensat linkat) call pid tracer
    call=${calls[RANDOM % ${#calls[@]}]}
    pid=$(vofs status --json | jq .pid)
    strace -fqq -o /dev/null -p "$pid" -e "trace=$call" -e "inject=$call:signal=KILL:when=$((RANDOM % 8 + 1))" &
    tracer=$!
    eventually is_traced "$pid"
    vofs txn commit work "$@" 2>/dev/null || true
    kill -9 "$pid" 2>/dev/null || true
    wait "$tracer" || true
    eventually has_ended "$pid"
}

# Drops all that the filesystem has not made durable.
cut_power() {
    cd "$top" || return
    xfs_io -x -c shutdown host
    eventually umount host
    mount -o loop disk host
    cd host/project || return
}

# kill_at_random TYPE [COMMAND]: the command follows each kill.
kill_at_random() {
    local round half_done=0 undone=0 left
    track_on "$1"
    for ((round = 1; round <= 16; round++)); do
        prepare_work $round 0
        commit_and_kill
        left=$(tree_content .)
        [[ $left == "$old" || $left == "$new" ]] || half_done=$((half_done + 1))
        "${2:-true}"
        check_outcome
        [ "$(tree_content .)" != "$old" ] || undone=$((undone + 1))
    done
    note "of 16 commits, $half_done were killed half done, and $undone before they counted"
    ((half_done > 0 && undone > 0))
    vofs unmount .
    vofs fsck ../store/image
}

test_daemon_killed_at_random_on_btrfs() {
    kill_at_random btrfs
}

test_daemon_killed_at_random_and_power_cut_on_ext4() {
    kill_at_random ext4 cut_power
}

test_daemon_killed_at_random_and_power_cut_on_xfs() {
    kill_at_random xfs cut_power
}

test_edits_survive_daemons_that_are_killed_among_them() {
    local round editor
    track_on ext4
    # It appends to a file that each commit replaces and moves, and notes each line that it wrote.
    # shellcheck disable=SC2016 # for the inner shell
    bash -c 'for ((i = 0; ; i++)); do [ ! -e "$0/stop" ] || exit 0
        if echo "edit $i" | dd of=one/a oflag=append conv=notrunc,nocreat status=none; then echo "edit $i"; fi
        sleep 0.05; done' "$top" >"$top/written" 2>/dev/null &
    editor=$!
    for ((round = 1; round <= 16; round++)); do
        vofs run --keep --name work -- sh -c "echo $round >>one/a; mv one x; mv two one; mv x two" 2>/dev/null
        commit_and_kill --prefer txn
        vofs txn abort work 2>/dev/null || true
    done
    touch "$top/stop"
    wait $editor
    vofs checkpoint
    # A preference may have taken a line from the directory, but then the history has it.
    grep -rh '^edit' . "$(vofs status --json | jq -r .control_directory)"/versions | sort -u >"$top/kept"
    equal "$(sort "$top/written" | comm -23 - "$top/kept")" ''
}

# fill_at_random TYPE: commits with a little less or a little more room than it needs.
fill_at_random() {
    local round refused=0
    track_on "$1"
    for ((round = 1; round <= 8; round++)); do
        prepare_work $round $((2 * MIB))
        head -c 300M /dev/zero >../ballast 2>/dev/null || true
        truncate -s "-$(((round - 1) * (round - 1) * 200 + RANDOM % 100))K" ../ballast
        sync -f .
        if ! vofs txn commit work 2>"$top/said"; then
            grep -qi 'no space left\|is full' "$top/said" || die "$(cat "$top/said")"
            refused=$((refused + 1))
        fi
        rm ../ballast
        sync -f .
        check_outcome
    done
    note "$refused of 8 commits were refused"
    ((refused > 0 && refused < 8))
    vofs unmount .
    vofs fsck ../store/image
}

test_full_ext4() {
    fill_at_random ext4
}

test_full_xfs() {
    fill_at_random xfs
}

test_full_btrfs() {
    fill_at_random btrfs
}

# commit_half DIRECTORY: tracks a new directory with any further options, and kills its daemon after
# the first rename of a commit.
commit_half() {
    local view pid
    need_fuse
    need_root
    mkdir "$1"
    echo old | tee "$1"/{a,b} >/dev/null
    vofs init "$@" >/dev/null
    view=$(vofs -C "$1" txn begin work)
    echo new | tee "$view"/{a,b,c} >/dev/null
    pid=$(vofs -C "$1" status --json | jq .pid)
    strace -fqq -o /dev/null -p "$pid" -e trace=renameat2 -e inject=renameat2:signal=KILL:when=2 &
    eventually is_traced "$pid"
    fails 1 'daemon has died' vofs -C "$1" txn commit work
    eventually has_ended "$pid"
    equal "$(cat "$1"/* | xargs)" 'new old'
}

test_commit_is_finished_through_a_bind_mount() {
    commit_half project
    mkdir second
    mount --bind project second
    vofs -C second checkpoint
    equal "$(cat project/* | xargs)" 'new new new'
    vofs unmount project
}

test_file_that_is_too_large_for_the_store_costs_no_history() {
    local points
    track_on ext4
    noise "$MIB" >thesis
    vofs checkpoint
    rm thesis
    vofs checkpoint
    points=$(vofs log --json | jq -c 'map(.version)')
    noise $((140 * MIB)) 2 >download
    fails 1 'download: there is no space left' vofs checkpoint
    fails 0 'no space left' vofs status
    head -c 300M /dev/zero >../ballast 2>/dev/null || true
    fails 0 'no space left' vofs status
    equal "$(vofs log --json 2>/dev/null | jq -c 'map(.version)')" "$points"
    rm download
    vofs restore thesis
    noise "$MIB" | cmp - thesis
    vofs unmount .
}

test_commit_reaches_a_directory_with_a_project_quota() {
    track_on xfs
    xfs_io -c 'chproj -R 5' -c 'chattr -D +P' .
    prepare_work 1 0
    vofs txn commit work
    check_outcome
    vofs unmount .
}

test_commit_is_finished_after_a_store_on_another_filesystem_has_moved() {
    mkdir disk
    need_root
    mount -t tmpfs -o size=200M disk disk
    commit_half project --store disk/store
    mv disk/store disk/moved
    vofs init project --store disk/moved >/dev/null
    equal "$(find project -mindepth 1 | sort | xargs) $(cat project/* | xargs)" 'project/a project/b project/c new new new'
    vofs unmount project
}

test_power_cut_brings_no_staged_files_back_into_the_directory() {
    make_host ext4
    top=$PWD
    mkdir host/project
    echo secret >host/project/f
    vofs init host/project --store store >/dev/null
    cd host/project || return
    vofs run -- rm f
    vofs unmount .
    cut_power
    equal "$(ls -A)" ''
}

test_commit_is_not_finished_in_another_directory() {
    commit_half project --store store
    cp -al project clone
    rm -r project
    mv clone project
    fails 0 'snapshot collision-' vofs init project --store store
    equal "$(cd project && echo *) $(cat project/* | xargs)" 'a b new old'
    vofs restore --at "$(vofs -C project snapshot list --json | jq -r '.[0].name')" project
    equal "$(cat project/* | xargs)" 'new new new'
}

# Leaves the transaction 'work' open, in which git has staged an edit.
stage_in_transaction() {
    need_root
    mkdir mnt
    echo old >mnt/a
    git -C mnt init -q
    git -C mnt add a
    start_tracked
    cd mnt || return
    vofs run --keep --name work -- sh -c 'echo new >a; git add a'
    pid=$(vofs status --json | jq .pid)
}

test_git_status_during_an_apply_does_not_put_the_old_index_back() {
    stage_in_transaction
    touch -d 2020-01-01 a # so that git wants to refresh its index
    vofs txn update work --prefer txn
    strace -fqq -o ../calls -p "$pid" -e trace=renameat2 -e inject=renameat2:delay_enter=1s:when=1 &
    eventually is_traced "$pid"
    vofs txn commit work 2>../said &
    eventually grep -q renameat2 ../calls
    git status >/dev/null
    wait $!
    equal "$(git show :a) $(cat ../said)" 'new '
    absent .git/index.lock
}

test_gits_lock_is_released_after_a_crash() {
    local call
    for call in fdatasync renameat2; do # before the commit is durable, and after
        mkdir $call
        cd $call || return
        stage_in_transaction
        strace -fqq -o /dev/null -p "$pid" -e "trace=$call" -e "inject=$call:signal=KILL" &
        eventually is_traced "$pid"
        fails 1 'daemon has died' vofs txn commit work
        eventually has_ended "$pid"
        [ $call = fdatasync ] || [ -e .git/index.lock ]
        vofs checkpoint
        absent .git/index.lock
        equal "$(git show :a)" "$(cat a)"
        cd ../..
    done
}
