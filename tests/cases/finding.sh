# shellcheck shell=bash
# Finding the store of a tracked directory that was moved, deleted or replaced, and losing it.

# Tracks mnt, which has a file and the snapshot 'first'.
start_with_history() {
    mkdir -p mnt/sub away
    echo text >mnt/sub/f
    start_tracked
    vofs -C mnt snapshot create first
}

snapshots_in() {
    vofs -C "$1" snapshot list --json | jq -r 'map(.name) | join(" ")'
}

states() {
    vofs init --list --json | jq -r 'map(.state) | join(" ")'
}

test_moved_directory_is_found_again() {
    start_with_history
    mv mnt renamed
    fails 1 "has been moved to $PWD/renamed" vofs -C mnt log
    store_of renamed
    mv renamed away/far
    equal "$(states)" missing
    rm away/far/sub/f
    vofs -C away/far/sub rollback first
    equal "$(cat away/far/sub/f) $(states)" 'text tracked'
    ln -s away/far/sub link
    equal "$(snapshots_in link)" first
    cp -a away/far copy
    fails 1 "'vofs init' tracks" vofs -C copy log
}

test_deleted_directory_comes_back() {
    start_with_history
    tree_content mnt >before
    (cd mnt/sub && rm -r ../../mnt && fails 1 "run 'mkdir $OLDPWD/mnt'" vofs undo)
    mkdir mnt
    vofs -C mnt rollback first
    tree_content mnt | diff before -
    vofs unmount mnt
    rm -r mnt
    fails 1 "run 'mkdir $PWD/mnt'" vofs -C mnt undo
    mkdir mnt
    vofs -C mnt undo
    tree_content mnt | diff before -
    finish
}

test_original_keeps_its_history_when_another_has_stood_in() {
    start_with_history
    mv mnt old
    mkdir mnt
    fails 1 "tracked there is now $PWD/old" vofs -C mnt log
    mv old away
    equal "$(snapshots_in mnt)" first
    # While the stand-in is empty, the original takes the store back.
    equal "$(snapshots_in away/old) $(cat away/old/sub/f) $(states)" 'first text tracked'
    rmdir mnt
    mv away/old mnt
    vofs -C mnt snapshot create second
    mv mnt away/old
    mkdir mnt
    vofs -C mnt run -- touch mnt/new
    # Now that both have files, each gets a store.
    fails 1 'cannot be copied now: it is in use' env -C views/.vofs vofs -C "$PWD/away/old" log
    vofs -C away/old snapshot create third
    equal "$(snapshots_in away/old), $(snapshots_in mnt)" 'first second third, first second'
    equal "$(states) $(ls mnt) $(ls away/old)" 'tracked tracked new sub'
    rm away/old/sub/f
    vofs -C away/old rollback first
    equal "$(cat away/old/sub/f) $(ls mnt)" 'text new'
    vofs unmount away/old
    vofs fsck "$(store_of away/old)/image"
}

test_directory_that_has_taken_the_path_is_left_alone() {
    start_with_history
    local store command
    store=$(store_of mnt)
    rm -r mnt
    mkdir mnt
    echo precious >mnt/other
    for command in 'rollback first' undo log 'run -- true'; do
        # shellcheck disable=SC2086 # it is several words
        fails "$([[ $command == run* ]] && echo 125 || echo 1)" \
            "another directory has taken.*'vofs init --store $store'" vofs -C mnt $command
    done
    fails 1 'has been moved or deleted' vofs -C views/.vofs rollback first
    fails 1 "'vofs deinit $store' deletes" vofs deinit mnt --force
    vofs init mnt
    equal "$(snapshots_in mnt)$(cat mnt/*) $(states)" 'precious missing tracked'
    fails 1 'has the store .* already' vofs init mnt --store "$store"
    fails 1 "is the store of $PWD/mnt" vofs init away --store "$(store_of mnt)"
    vofs deinit mnt --force
    vofs init mnt --store "$store"
    vofs -C mnt rollback first
    equal "$(ls mnt)" sub
    vofs -C mnt undo
    equal "$(cat mnt/*)" precious
}

test_run_does_not_commit_to_a_directory_that_has_taken_the_path() {
    start_with_history
    mkfifo started resume
    vofs -C mnt run --name work -- sh -c 'touch mnt/new; echo >started; cat resume' 2>said &
    cat started
    mv mnt away/old
    mkdir mnt
    echo precious >mnt/other
    echo >resume
    if wait $!; then die 'the run has committed'; fi
    equal "$(ls mnt) $(ls away/old)" 'other sub'
    vofs -C away/old txn commit work
    equal "$(cd away/old && echo *)" 'new sub'
}

test_snapshot_of_the_filesystem_and_an_unmounted_disk_are_not_the_directory() {
    need_root
    need_fuse
    truncate -s 200M one
    mkfs.ext4 -q one
    mkdir disk clone
    mount -o loop one disk
    vofs init disk --store store
    vofs -C disk snapshot create first
    umount disk
    fails 1 'another directory has taken' vofs -C disk rollback first
    cp one two
    tune2fs -fU random two
    # The disk comes back as another device, as it may after a reboot.
    mount -o loop two clone
    fails 1 "'vofs init' tracks" vofs -C clone log
    mount -o loop one disk
    equal "$(snapshots_in disk)" first
    fails 1 "'vofs init' tracks" vofs -C clone log
}

test_lost_store_costs_history_and_nothing_else() {
    start_with_history
    local store pid
    store=$(store_of mnt)
    vofs unmount mnt
    mv "$store" moved
    fails 1 'is gone.*your files are not affected' vofs -C mnt/sub log
    equal "$(states)" lost
    vofs init mnt --store moved
    equal "$(snapshots_in mnt)" first
    rm -r ~/.local/share/vofs
    vofs init mnt --store moved
    equal "$(snapshots_in mnt)" first
    pid=$(status_of pid)
    rm -r moved
    fails 1 'is gone' vofs -C mnt log
    vofs init mnt
    eventually has_ended "$pid"
    equal "$(snapshots_in mnt)$(states) $(cat mnt/sub/f)" 'tracked text'
    vofs unmount mnt
    noise 100000 >"$(store_of mnt)/image"
    fails 1 'daemon cannot start, which harms no file' vofs -C mnt log
    fails 1 'stays tracked' vofs deinit mnt
    vofs deinit mnt --force
    equal "$(states)$(cat mnt/sub/f)" text
}

test_store_of_a_deleted_directory_can_be_deleted() {
    start_with_history
    rm -r mnt
    vofs deinit mnt/ --force
    equal "$(ls ~/.local/share/vofs)" registry
}

test_damaged_registry_is_named_and_does_not_hinder_a_mount() {
    start_with_history
    local registry=~/.local/share/vofs/registry length
    cp "$registry" whole
    for length in 0 5 20 40 60 $(($(wc -c <whole) - 3)); do
        head -c "$length" whole >"$registry"
        fails 1 'registry, is damaged' vofs -C mnt log
    done
    fails 1 'registry, is damaged' vofs init away
    vofs mkfs img --size 16M
    vofs mount img away
    vofs -C away status
}
