# shellcheck shell=bash
# Damage that cannot be healed, here for lack of parity: fsck, export and read-only mounts.

# Leaves an unmounted store with a file 'dir/hit' that has a marker in its middle, and 'safe'.
prepare() {
    start --size 128M --compress none --parity off
    mkdir mnt/dir
    { noise $((8 * MIB)) 1 && echo MARKER-IN-THE-MIDDLE && noise $((8 * MIB)) 2; } >hit
    cp hit mnt/dir/hit
    noise $((4 * MIB)) 3 >mnt/safe
    vofs -C mnt snapshot create s
    vofs unmount mnt
}

# damage_at_marker BYTES: overwrites that many bytes, from the start of the marker's page.
damage_at_marker() {
    local offset
    offset=$(grep -aob -m 1 MARKER-IN-THE-MIDDLE img | sed -n '1s/:.*//p')
    noise "$1" 9 | dd of=img bs=64K seek=$((offset / 4096 * 4096)) oflag=seek_bytes conv=notrunc status=none
}

# In a young store the metadata copies lie at the end, before the last superblock.
damage_metacopies() {
    local length=$((5 * MIB))
    noise "$length" 8 | dd of=img bs=64K seek=$(($(stat -c %s img) - 4096 - length)) \
        oflag=seek_bytes conv=notrunc status=none
}

# Prints how many blocks cannot be read, and fails if any other is wrong.
unreadable_blocks() {
    probe compare "$1" hit
}

test_lost_page_is_named_gives_eio_for_its_range_and_can_be_deleted() {
    prepare
    damage_at_marker 4096
    cp img before
    fails 4 '^dir/hit: .* KiB of data cannot be read' vofs fsck img
    fails 4 '^.vofs/snapshots/s/dir/hit: ' vofs fsck img
    fails 4 '"path": "dir/hit"' vofs fsck img --json
    cmp img before

    vofs mount img mnt
    fails 1 'Input/output error' cp mnt/dir/hit /dev/null
    at_most 1 "$(unreadable_blocks mnt/dir/hit)"
    at_most "$(unreadable_blocks mnt/dir/hit)" 2
    rm mnt/dir/hit
    vofs -C mnt snapshot delete s
    vofs -C mnt gc
    cmp mnt/safe <(noise $((4 * MIB)) 3)
    finish
}

test_export_and_a_read_only_mount_give_what_is_readable() {
    prepare
    damage_at_marker 4096
    cp img before
    fails 1 'dir/hit: [0-9]+ bytes are left as zeros' vofs export img out --at s
    cmp out/safe <(noise $((4 * MIB)) 3)
    cmp -n $((8 * MIB - 8192)) hit out/dir/hit
    cmp -i $((8 * MIB + 8192)) hit out/dir/hit
    fails 1 'out: is not empty' vofs export img out
    vofs mount img mnt -o ro
    cmp mnt/safe out/safe
    fails 1 'Read-only' touch mnt/new
    fails 1 'read-only' vofs -C mnt snapshot create
    vofs unmount mnt
    cmp img before
}

test_wide_damage_costs_only_the_data_that_it_hits() {
    prepare
    noise $((12 * MIB)) 9 | dd of=img conv=notrunc status=none
    fails 4 '^dir/hit: .* KiB of data cannot be read' vofs fsck img
    vofs mount img mnt
    local lost
    lost=$(unreadable_blocks mnt/dir/hit)
    at_most 2000 "$lost"
    at_most "$lost" $((12 * 256))
    cmp mnt/safe <(noise $((4 * MIB)) 3)
    rm mnt/dir/hit
    vofs -C mnt snapshot delete s
    vofs -C mnt gc --history
    finish
}

test_loss_of_keys_is_refused_until_it_is_accepted() {
    prepare
    damage_at_marker $((3 * MIB))
    damage_metacopies
    fails 1 "has lost records.*fsck --repair" vofs mount img mnt
    fails 1 "has lost records.*-o salvage" vofs mount img mnt -o ro
    fails 1 'dir/hit: its holes are left as zeros' vofs export img out
    vofs mount img mnt -o salvage
    fails 1 'Read-only' touch mnt/new
    local lost
    lost=$(unreadable_blocks mnt/dir/hit)
    at_most 650 "$lost"
    fails 1 'Input/output error' cp mnt/dir/hit copy
    vofs unmount mnt

    fails 4 'dir/hit: .* KiB of data are lost' vofs fsck img --repair
    vofs mount img mnt
    equal "$(unreadable_blocks mnt/dir/hit)" "$lost"
    cmp mnt/safe <(noise $((4 * MIB)) 3)
    rm mnt/dir/hit
    vofs -C mnt snapshot delete s
    finish
}

test_damaged_superblock_is_repaired_only_when_asked() {
    vofs mkfs img --size 16M
    noise 4096 | dd of=img conv=notrunc status=none
    fails 4 'copy of the superblock is damaged' vofs fsck img
    fails 4 'copy of the superblock is damaged' vofs fsck img
    fails 1 'img: repaired' vofs fsck img --repair
    cp img before
    vofs fsck img --repair
    cmp img before
}

test_export_copes_with_any_depth_and_follows_no_link() {
    start
    mkdir outside
    ln -s "$PWD/outside" mnt/link
    mkdir -p "mnt/$(printf 'd/%.0s' {1..1500})"
    mkdir -m 0 mnt/shut
    vofs unmount mnt
    (ulimit -n 32 && vofs export img out)
    equal "$(find out/d -type d | wc -l)" 1500
    equal "$(readlink out/link) $(stat -c %a out/shut)" "$PWD/outside 0"
    equal "$(ls -A outside)" ""
}

test_export_finds_files_under_a_damaged_directory_and_without_a_name() {
    start --size 16M --parity off
    mkdir mnt/d
    echo within >mnt/d/f
    sync mnt
    touch mnt/d/MARKER-IN-THE-MIDDLE
    sync mnt
    echo nameless >mnt/d/MARKER-IN-THE-MIDDLE
    vofs unmount mnt
    damage_metacopies
    damage_at_marker 4096
    fails 1 '^vofs: d: its owner, mode and times are lost' vofs export img out
    equal "$(cat out/d/f out/lost+found/* | xargs)" 'within nameless'
    vofs mount img mnt -o ro
    equal "$(cat mnt/d/f)" within
}

test_export_finds_the_content_of_a_file_without_an_inode() {
    start --size 16M --parity off
    noise "$MIB" | tee expected >mnt/f
    sync mnt/f
    setfattr -n user.note -v MARKER-IN-THE-MIDDLE mnt/f
    vofs unmount mnt
    damage_metacopies
    damage_at_marker 4096
    fails 1 'f: left out' vofs export img out
    absent out/f
    cmp out/lost+found/* expected
}
