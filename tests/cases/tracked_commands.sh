# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# What commands do in a tracked directory that they do not on a mount.

export refused='Read-only file system|Permission denied'

each_command_from_below() {
    start_tracked
    local top=$PWD/mnt work
    mkdir -p mnt/a/b
    cd mnt/a/b || return
    seq 9 >f
    vofs snapshot create first
    vofs run -- sh -c 'pwd -P >where; sed -i s/1/one/ f'
    equal "$(cat where)" "$top/a/b"
    equal "$(vofs show -- f)" $'M\ta/b/f'
    equal "$(vofs history f --json | jq length)" 2
    echo unscanned >>f
    vofs diff first --patch -- f | grep -qx +unscanned
    work=$(vofs txn begin work)
    sed -i s/5/five/ "$work/a/b/f"
    touch "$work/a/b/rest"
    sed -i s/one/uno/ f
    fails 3 'conflict' vofs txn commit work
    # From inside the transaction, paths and the tree are found as they are on a mount.
    (cd "$work/a" && vofs txn commit work --merge -- b/f)
    equal "$(sed -n '1p;5p' f | xargs) $(echo *)" 'uno five f where'
    vofs restore "$work/a/b/rest"
    absent "$work/a/b/rest"
    rm where
    vofs log --deleted | grep -q where
    vofs restore where
    vofs du . --json | jq -e .
    fails 0 "^rolled back.* -C $top\$" vofs rollback first
    equal "$(echo *) $(head -n 1 f)" 'f 1'
    vofs undo
    equal "$(cat where)" "$top/a/b"
    vofs gc
    vofs scrub
    vofs health
    fails 1 'tracked directory.*vofs run' vofs write f 0 where
    vofs run -- vofs write f 0 where
    grep -q "^$top/a/b" f
    fails 0 "^directory +$top, tracked" vofs status
    equal "$(vofs status --json | jq -r .tracked_directory)" "$top"
    cd "$top/.." || return
    finish
}

test_each_command_works_from_a_subdirectory_without_root() {
    call_as_user each_command_from_below
}

test_edits_during_a_run_conflict_or_merge() {
    start_tracked
    seq 9 >mnt/f
    local edit='sed -i s/1/one/ mnt/f; touch ready; until [ ! -e ready ]; do sleep 0.02; done' option status
    for option in '' --merge; do
        vofs -C mnt run $option -- sh -c "$edit" &
        eventually test -e ready
        echo "live$option" >>mnt/f
        rm ready
        status=0
        wait $! || status=$?
        equal $status "$([ -n "$option" ] && echo 0 || echo 125)"
    done
    equal "$(xargs <mnt/f)" "one $(seq 2 9 | xargs) live live--merge"
    finish
}

outside_paths() {
    mkdir -p mnt/{big,closed,src}
    echo real | tee mnt/big/f mnt/closed/f mnt/secret >mnt/src/f
    ln -s src mnt/pointer
    chmod 0 mnt/closed mnt/secret
    start_tracked --exclude mnt/big --exclude mnt/pointer
    cd mnt || return
    equal "$(vofs run -- cat big/f pointer/f | xargs)" 'real real'
    fails 1 "$refused" vofs run -- touch big/new
    fails 1 "$refused" vofs run --allow .. --allow . -- rm big/f
    fails 1 'Permission denied' vofs run -- cat secret
    fails 1 "$refused" vofs run -- chmod 700 closed
    (cd big && vofs run -- cp f ../copy)
    vofs run --dry-run --allow big --allow src --allow missing -- touch big/new src/new
    equal "$(echo * big/* src/*)" 'big closed copy pointer secret src big/f big/new src/f'
    local work
    work=$(vofs txn begin work)
    chmod u+w "$work/big"
    touch "$work/big/unseen" "$work/wanted"
    fails 1 '^vofs: big.*: is outside the tree' vofs txn commit work --force
    absent wanted
    vofs txn commit work --exclude big
    equal "$(echo wanted* big/*)" 'wanted big/f big/new'
    cd ..
    finish --partly
}

test_paths_outside_the_tree_are_read_only_unless_allowed() {
    call_as_user outside_paths
}

test_work_that_a_preference_drops_is_shelved_even_if_the_commit_then_fails() {
    need_root
    mkdir -p mnt/big
    start_tracked --exclude mnt/big
    echo base >mnt/f
    local work
    work=$(vofs -C mnt txn begin work)
    echo mine | tee "$work/f" >"$work/big/f"
    echo live >mnt/f
    fails 1 'its side of the conflicts is shelved' vofs -C mnt txn commit work --prefer live
    equal "$(cat "views/.vofs/versions/$(vofs -C mnt txn list --shelved --json | jq '.[0].version')/f")" mine
    finish --partly
}

test_undo_walks_back_past_paths_that_come_and_go_outside_the_tree() {
    mkdir -p mnt/old
    start_tracked --exclude mnt/build --exclude mnt/old
    vofs -C mnt run -- touch mnt/first
    rmdir mnt/old
    vofs -C mnt status
    mkdir mnt/build
    touch mnt/build/product mnt/second
    vofs -C mnt undo
    equal "$(cd mnt && echo * build/*)" 'build first build/product'
    vofs -C mnt undo
    equal "$(cd mnt && echo * build/*)" 'build build/product'
    finish --partly
}

test_undo_leaves_alone_the_excluded_paths_that_a_run_has_made() {
    start_tracked --exclude mnt/build --exclude 'mnt/*.o' --exclude 'mnt/[[]x]'
    echo old >mnt/moved
    (cd mnt && vofs run -- sh -c 'mkdir build d; touch build/x d/z.o d/z.c "[x]" x; mv moved m.o')
    (cd mnt && vofs run -- sh -c 'mkdir e; touch e/only.o')
    local only
    only=$(vofs -C mnt log --json | jq '[.[] | select(tostring | contains("mkdir e"))][0].version')
    fails 1 'changed only paths outside the tree' vofs -C mnt undo "$only"
    equal "$(vofs -C mnt undo --dry-run | grep -e build -e /z)" $'D\td/z.c'
    vofs -C mnt undo 2>told
    grep -q 'only.o.*changed only paths outside the tree' told
    equal "$(sed -n 's/^    //p' told | xargs)" '[x] build d/z.o m.o'
    equal "$(cd mnt && find . -type f | LC_ALL=C sort | xargs)" \
        './[x] ./build/x ./d/z.o ./e/only.o ./m.o ./moved'
    # The series of undos goes on to the step before.
    vofs -C mnt undo
    absent mnt/moved
    equal "$(cat mnt/m.o)" old
    finish --partly
}

test_change_to_an_outside_path_is_refused_even_if_that_has_gone_since() {
    mkdir mnt
    touch mnt/x.o
    start_tracked --exclude 'mnt/*.o'
    local work
    work=$(vofs -C mnt txn begin work)
    chmod u+w "$work/x.o"
    setfattr -n user.label -v new "$work/x.o"
    touch "$work/other"
    rm mnt/x.o
    fails 1 '^vofs: x.o: is outside the tree' vofs -C mnt txn commit work --prefer txn
    (cd mnt && vofs txn commit work --exclude x.o)
    equal "$(ls mnt)" other
    vofs -C mnt txn abort work
    finish
}

test_restore_refuses_a_path_outside_the_tree() {
    mkdir -p mnt/big
    echo old | tee mnt/f >mnt/big/f
    start_tracked --exclude mnt/big
    vofs -C mnt snapshot create before
    echo new | tee mnt/f >mnt/big/f
    fails 1 '^vofs: mnt/big: is outside the tree' vofs restore --at before mnt/f mnt/big
    fails 1 '^vofs: mnt/big/f: is outside the tree' vofs restore mnt/big/f
    equal "$(cat mnt/f)" new
    vofs restore --at before mnt
    equal "$(cat mnt/f mnt/big/f | xargs)" 'old new'
    finish --partly
}

test_a_rollback_that_an_outside_path_blocks_gives_advice_that_works() {
    start_tracked --exclude 'mnt/*.o'
    echo file >mnt/d
    vofs -C mnt snapshot create before
    rm mnt/d
    mkdir mnt/d
    touch mnt/d/z.o
    fails 1 'is outside the tree.*Move it out of the directory' vofs -C mnt rollback before
    mv mnt/d/z.o .
    vofs -C mnt rollback before
    equal "$(cat mnt/d)" file
    finish --partly
}

test_an_undo_may_remove_the_working_directory() {
    start_tracked
    local top=$PWD/mnt
    (cd mnt && vofs run -- mkdir -p new/below)
    (
        cd mnt/new/below || exit
        vofs undo | grep -qF -- "-C $top"
        fails 1 'if it is gone, to one above it' vofs log
    )
    absent mnt/new
    finish
}

test_a_run_cannot_write_to_a_transaction_of_another_tracked_directory() {
    start_tracked
    mkdir other
    vofs init other
    local work
    work=$(vofs -C other txn begin work)
    fails 1 "$refused" vofs -C mnt run -- touch "$work/f"
    absent "$work/f"
    vofs -C mnt run -- touch "$XDG_RUNTIME_DIR/socket"
    vofs deinit other --force
    finish
}

# The scratch HOME lies in /tmp, which a run may write to.
# shellcheck disable=SC2086 # a host is a command of several words
test_a_run_cannot_write_to_the_registry() {
    start_tracked
    local host home=${XDG_DATA_HOME:-$HOME/.local/share}/vofs
    cp "$home/registry" before
    for host in env 'probe forbid unshare'; do
        fails 1 "$refused" $host vofs -C mnt run -- truncate -s 0 "$home/registry"
        fails 1 "$refused" $host vofs -C mnt run --allow "$home" -- rm "$home/registry"
    done
    cmp before "$home/registry"
    finish
}

test_more_paths_may_be_outside_than_there_are_descriptors() {
    mkdir mnt
    (cd mnt && seq -f %g.o 200 | xargs touch && echo real >200.o)
    start_tracked --exclude 'mnt/*.o'
    equal "$(ulimit -n 64 && vofs -C mnt run -- cat mnt/200.o)" real
    fails 125 'is outside the tree.*without a namespace' probe forbid unshare vofs -C mnt run -- true
    finish --partly
}

# Both lie in /tmp here, which a run may write to.
# shellcheck disable=SC2086 # a host is a command of several words
test_run_cannot_write_to_the_directory_or_its_store() {
    need_root
    start_tracked
    local store host target
    store=$(status_of store_directory)
    mkdir mnt/d alias part
    echo real | tee mnt/f >mnt/d/f
    mount --bind mnt alias
    mount --bind mnt/d part
    manifest mnt >before
    for host in env 'probe forbid unshare'; do
        for target in "$store" "$PWD"/{alias,part} "$(realpath views)"; do
            fails 1 "$refused" $host vofs -C mnt run --dry-run --allow "$target" -- touch "$target/new"
            fails 1 "$refused" $host vofs -C mnt run --dry-run -- chmod 711 "$target"
        done
        fails 1 "$refused" $host vofs -C mnt run --dry-run -- mv "$(status_of image)" "$store/moved"
        $host vofs -C mnt run --dry-run --allow mnt/d --allow mnt/missing -- \
            sh -c 'echo x >>"$0/f"; echo x >>"$0/d/f"; chmod 600 "$0/f"; rm -r "$0/d"' "$PWD/mnt" || true
        manifest mnt | diff before -
    done
    (cd mnt/d && probe forbid unshare vofs run -- sh -c 'echo landlock >f')
    equal "$(cat mnt/d/f)" landlock
    umount alias part
    finish
}

test_commands_inside_a_run_are_refused_as_on_a_mount() {
    mkdir -p mnt/big
    start_tracked --exclude mnt/big
    fails 1 "only a part of a vofs, as 'vofs run'" vofs -C mnt run -- sh -c 'touch mnt/f; vofs -C mnt log'
    fails 1 '^vofs: mnt/big: ' vofs -C mnt run -- sh -c 'touch mnt/f; vofs -C mnt/big snapshot create s'
    equal "$(ls mnt) $(vofs -C mnt snapshot list --json | jq length)" 'big 0'
    finish --partly
}

no_permission() {
    start_tracked
    vofs -C mnt snapshot create empty
    mv ../given/d mnt
    touch mnt/mine
    fails 1 '^vofs: d/theirs.*: permission denied, so the directory is left as it was' vofs -C mnt rollback empty
    equal "$(cd mnt && echo * d/theirs/*)" 'd mine d/theirs/f'
    finish
}

test_change_that_the_user_may_not_make_is_refused_whole() {
    need_root
    mkdir -p given/d/theirs
    touch given/d/theirs/f
    chown "$USER_ID" given given/d
    call_as_user no_permission
}

test_full_host_refuses_changes_and_leaves_history_readable() {
    need_root
    mkdir host
    mount -t tmpfs -o size=200M host host
    cd host || return
    start_tracked
    echo old >mnt/f
    vofs -C mnt snapshot create old
    vofs -C mnt run --keep --name work -- sh -c 'echo new >mnt/f; probe noise 8000000 1 >mnt/large'
    head -c 300M /dev/zero >ballast || true
    fails 1 'no space left' vofs -C mnt txn commit work
    equal "$(ls mnt) $(cat mnt/f) $(transactions)" 'f old work:open'
    rm ballast
    noise $((60 * MIB)) 2 >mnt/unscanned
    head -c 300M /dev/zero >ballast || true
    fails 0 'no space left.*lacks the directory.s latest changes' vofs -C mnt log
    equal "$(vofs -C mnt diff work | xargs)" 'M f A large'
    fails 1 'no space left' vofs -C mnt snapshot create stale
    fails 1 'no space left' vofs -C mnt rollback old
    fails 125 'no space left' vofs -C mnt run -- true
    rm ballast
    vofs -C mnt txn commit work
    equal "$(cd mnt && echo *) $(cat mnt/f)" 'f large unscanned new'
    finish
}

# disturb INJECTION [OPTION...]: has strace make a system call of the daemon fail.
disturb() {
    local pid
    pid=$(status_of pid)
    strace -fqq -o /dev/null -p "$pid" -e trace="${1%%:*}" -e inject="$1" "${@:2}" &
    tracer=$!
    eventually is_traced "$pid"
}

stop_disturbing() {
    kill "$tracer"
    wait "$tracer" || true
}

test_unfinished_apply_is_finished_by_the_next_command_which_tells_of_collisions() {
    need_root
    start_tracked
    local said
    echo old | tee mnt/a mnt/b >"mnt/it's"
    disturb renameat2:error=EIO
    fails 125 'only a part of it has reached the directory' \
        vofs -C mnt run --report report -- sh -c 'for f in mnt/*; do echo new >"$f"; done'
    equal "$(jq -r .outcome report)" committed
    fails 0 'only a part of it has reached the directory' vofs -C mnt log
    stop_disturbing
    echo edited >"mnt/it's"
    said=$(vofs -C mnt log 2>&1 >/dev/null)
    grep -qx "    it's" <<<"$said"
    equal "$(cat mnt/* | xargs)" 'new new edited'
    equal "$(vofs -C mnt log 2>&1 >/dev/null)" ''
    eval "$(sed -n 's/^  To see what differs: //p' <<<"$said")" | grep -qx +edited
    eval "$(sed -n 's/^  To take a path from it: //p' <<<"$said")"
    equal "$(cat mnt/* | xargs)" 'new new new'
    finish
}

test_scan_records_no_deletion_of_a_directory_that_is_closed_for_a_moment() {
    need_root
    mkdir -p mnt/d
    touch mnt/d/old
    start_tracked
    vofs -C mnt snapshot create before
    disturb getdents64:error=EACCES:when=1 -o calls -P "$PWD/mnt/d"
    touch mnt/d/new
    equal "$(vofs -C mnt diff before)" $'A\td/new'
    stop_disturbing
    grep -q INJECTED calls
    finish
}

# Root can work in a directory whatever its mode is.
test_collision_is_told_below_a_directory_without_the_right_to_search() {
    need_root
    mkdir -p mnt/d
    echo old >mnt/d/f
    chmod 600 mnt/d
    chown 1000 mnt/d
    start_tracked
    local work
    work=$(vofs -C mnt txn begin work)
    echo new >"$work/d/f"
    disturb renameat2:error=EIO
    fails 1 'only a part of it has reached the directory' vofs -C mnt txn commit work
    stop_disturbing
    echo edited >mnt/d/f
    fails 0 '^    d/f$' vofs -C mnt status
    equal "$(cat mnt/d/f views/.vofs/snapshots/collision-*/d/f | xargs)" 'edited new'
    finish
}

# The apply closes d, and then fails at the top. Its second try can no longer look into d.
closes_a_directory() {
    mkdir -p mnt/d
    start_tracked
    local work
    work=$(vofs -C mnt txn begin work)
    (cd "$work" && echo new | tee other >d/f && chmod 0 d)
    disturb utimensat:error=EIO -P "$PWD/mnt"
    fails 1 'only a part of it has reached the directory' vofs -C mnt txn commit work
    stop_disturbing
    equal "$(stat -c %a mnt/d)" 0
    equal "$(vofs -C mnt snapshot list 2>&1)" ''
    chmod 755 mnt/d
    equal "$(cat mnt/d/f mnt/other | xargs)" 'new new'
    finish
}

test_nothing_collides_in_a_directory_that_the_apply_itself_has_closed() {
    call_as_user closes_a_directory
}

# A commit through the xattr has no scan before it, so it finishes the earlier apply itself.
test_collision_names_its_own_snapshot_if_a_commit_has_finished_the_apply() {
    need_root
    start_tracked
    echo old >mnt/f
    local snapshot
    touch "$(vofs -C mnt txn begin work)/other"
    disturb renameat2:error=EIO
    fails 125 'only a part of it' vofs -C mnt run -- sh -c 'echo new >mnt/f'
    stop_disturbing
    echo edited >mnt/f
    setfattr -n user.vofs.commit -v work views/.vofs
    snapshot=$(vofs -C mnt log 2>&1 | sed -n 's/^  The snapshot \([^ ]*\) .*/\1/p')
    equal "$(cat mnt/f mnt/other "views/.vofs/snapshots/$snapshot/f" | xargs)" 'edited new'
    finish
}

test_command_in_another_mount_namespace_never_changes_the_directory_that_the_daemon_has_at_its_path() {
    need_root
    mkdir mnt other empty
    echo old >mnt/f
    echo precious >other/mine
    start_tracked
    vofs -C mnt snapshot create old
    echo new >mnt/f
    fails 1 'daemon finds another directory at .*/other' \
        unshare -m sh -ec 'mount --bind mnt other; mount --bind empty mnt; vofs -C other rollback old'
    equal "$(cat other/* mnt/* | xargs)" 'precious new'
    vofs -C mnt checkpoint
    unshare -m sh -ec 'mount --bind mnt other; vofs -C other rollback old'
    equal "$(cat other/* mnt/* | xargs)" 'precious old'
    finish
}
