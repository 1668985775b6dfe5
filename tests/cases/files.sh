# shellcheck shell=bash
# Files on a real mount.

test_tree_of_10000_files_is_identical_after_a_remount() {
    start
    probe tree source 10000
    cp -a source mnt/tree
    manifest source >expected
    at_most 10000 "$(grep -c ' f [0-7]' expected)"
    find mnt -printf '%p %i %C@ %A@ %s %b %n\n' | sort >before
    remount
    find mnt -printf '%p %i %C@ %A@ %s %b %n\n' | sort | diff before -
    manifest mnt/tree | diff expected -
    finish
    vofs export img out
    manifest out/tree | diff expected -
}

test_copied_repository_is_clean_live_and_in_a_transaction() {
    start
    export GIT_CONFIG_GLOBAL=/dev/null
    mkdir project
    cp -r "$SOURCE"/{lib,fuse,src} project
    git -C project init -q
    git -C project add .
    git -C project -c user.name=test -c user.email=test@example.com commit -qm Start
    cp -a project mnt/
    equal "$(git -C mnt/project status --porcelain)" ""
    equal "$(git -C "$(vofs -C mnt txn begin)/project" status --porcelain)" ""
    git -C mnt/project gc -q
    remount
    git -C mnt/project fsck --strict
    finish
}

test_names_links_and_holes() {
    start
    mkdir -p mnt/a/b
    echo one >mnt/a/f
    ln mnt/a/f mnt/a/g
    ln -s f mnt/a/l
    mv mnt/a/g mnt/a/b/h
    echo two >>mnt/a/b/h
    truncate -s 1T mnt/sparse
    echo end >>mnt/sparse
    noise 65536 >mnt/punched
    fallocate -p -o 4096 -l 8192 mnt/punched
    fails 1 'not empty' rmdir mnt/a
    fails 1 'too long' touch "mnt/$(printf 'n%.0s' {1..256})"
    remount
    equal "$(cat mnt/a/l)" $'one\ntwo'
    equal "$(stat -c %h mnt/a/f mnt/a mnt/a/b | xargs)" '2 3 2'
    equal "$(stat -c '%s %b' mnt/sparse)" "$((2 ** 40 + 4)) 8"
    cp mnt/sparse copy
    equal "$(tail -c 4 copy)" end
    equal "$(stat -c %b mnt/punched)" 112
    cmp -n 8192 -i 4096:0 mnt/punched /dev/zero
    finish
}

test_extended_attributes() {
    start
    touch mnt/f
    setfattr -n user.kept -v "$(printf 'v%.0s' {1..65536})" mnt/f
    setfattr -n user.gone -v x mnt/f
    setfattr -x user.gone mnt/f
    fails 1 'not supported' setfattr -n user.vofs.anything -v x mnt/f
    fails 1 'not supported' setfattr -n user.vofs.snapshot -v x mnt/f
    remount
    equal "$(getfattr -m - mnt/f | grep ^user)" user.kept
    equal "$(getfattr --only-values -n user.kept mnt/f | wc -c)" 65536
    finish
}

test_deleted_file_works_while_open_and_is_then_freed() {
    start
    noise $((8 * MIB)) >mnt/f
    exec 3<mnt/f
    rm mnt/f
    vofs -C mnt gc
    cmp - <(noise $((8 * MIB))) <&3
    exec 3<&-
    eventually is_less_than "$MIB" status_of used_bytes
    finish
}

test_mapped_writes_reach_the_file() {
    start
    noise 8192 >mnt/f
    probe map mnt/f mapped true
    remount
    equal "$(head -c 6 mnt/f)" mapped
    finish
}

test_control_directory_is_unlisted_and_cannot_be_changed() {
    start
    vofs -C mnt snapshot create s
    equal "$(ls -A mnt)" ""
    equal "$(ls mnt/.vofs/snapshots)" s
    fails 1 'not permitted' rmdir mnt/.vofs
    fails 1 'not permitted' mv mnt/.vofs mnt/other
    fails 1 'not permitted|denied' mkdir mnt/.vofs/txn/t
    fails 1 'not permitted|denied' rmdir mnt/.vofs/snapshots/s
    finish
}

test_store_that_is_60_percent_full_takes_2_gib_of_overwrites() {
    start --size 256M
    local size=$((256 * MIB * 6 / 10))
    probe overwrite mnt/f "$size" $((2048 * MIB))
    note "$(status_of '| "\(.user_bytes_written) bytes written, \(.flash_bytes_written) to flash"')"
    remount
    probe verify mnt/f "$size" $((2048 * MIB))
    finish
}

test_copies_have_the_pages_that_a_mapping_has_not_flushed() {
    start
    local copy
    for copy in 'cp mnt/f copy' 'tar -C mnt -Scf - f | tar -xOf - >copy' 'cp --sparse=always mnt/f copy'; do
        rm -f mnt/f
        truncate -s "$MIB" mnt/f
        equal "$(stat -c %b mnt/f)" 0
        probe beside-mapping mnt/f "$copy"
        equal "$(tr -d '\0' <copy)" mapped
    done
    finish
}

test_write_that_overrides_appending_lands_at_its_offset_also_after_a_commit() {
    start
    printf 0123456789 >mnt/f
    probe write-at mnt/f 2 XX 2>said || { grep -q 'not supported' said && skip "this needs Linux 6.9"; }
    equal "$(cat mnt/f)" 01XX456789
    local work size
    for size in 8 6; do
        work=$(vofs -C mnt txn begin work)
        truncate -s $size "$work/f"
        vofs -C mnt txn commit work
        probe write-at mnt/f 0 $size
        exec 3>>mnt/f
    done
    printf end >&3
    exec 3>&-
    equal "$(cat mnt/f)" 61XX45end
    finish
}
