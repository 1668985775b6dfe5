# shellcheck shell=bash
# The host of the image: its cache, its filesystem, and other programs that use the file.

# Sets $device to a loop device on the file disk, for the rest of the test.
attach_disk() {
    device=$(losetup -f --show disk)
    trap 'losetup -d "$device"' EXIT
}

# make_cached_store file|device: sets $image to a store that is entirely in the host's cache.
make_cached_store() {
    if [ "$1" = file ]; then
        make_host ext4
        image=host/img device=$(findmnt -no SOURCE host)
    else
        need_fuse
        need_root
        mkdir mnt
        truncate -s 64M disk
        attach_disk
        image=$device
        exec 9<"$device" # a device's cache ends with its last user
    fi
    vofs mkfs "$image" --size 64M --compress none
    vofs mount "$image" mnt
    { noise $((4 * MIB)) && echo 'a needle' && noise $((4 * MIB)) 2; } | tee expected >mnt/f
    vofs unmount mnt
    cksum "$image" >/dev/null
}

device_bytes_read() {
    local sectors
    read -r _ _ sectors _ <"/sys/block/${device#/dev/}/stat"
    echo $((sectors * 512))
}

has_read() {
    [ "$(device_bytes_read)" -ge "$1" ]
}

# Prints the page numbers, in the file 'disk', of a superblock, a label and a page of data.
find_pages() {
    local page
    for page in 0 1; do
        if [ "$image" = "$device" ]; then echo $page; else debugfs -R "bmap img $page" disk; fi
    done
    echo $(($(grep -abo -m 1 'a needle' disk | cut -d: -f1) / 4096))
}

# The host's cache does not notice these writes.
damage_beneath_cache() {
    local page
    for page; do noise 4096 7 | dd of=disk bs=4096 seek="$page" conv=notrunc status=none; done
}

scrub_and_fsck_test_the_disk() {
    local before sum pages
    make_cached_store "$1"
    sync -f "$image"
    sum=$(cksum <"$image")
    mapfile -t pages < <(find_pages)
    damage_beneath_cache "${pages[@]}"
    equal "$(cksum <"$image")" "$sum"
    fails 4 'damaged' vofs fsck "$image"

    vofs mount "$image" mnt
    damage_beneath_cache "${pages[0]}" # the mount has repaired the superblock
    before=$(device_bytes_read)
    vofs -C mnt scrub --json >findings
    equal "$(jq -c '[.rebuilt, .lost]' findings)" '[3,0]'
    at_most $((before + $(jq .pages findings) * 4096)) "$(device_bytes_read)"
    equal "$(vofs -C mnt scrub --json | jq .rebuilt)" 0
    cmp mnt/f expected
    vofs unmount mnt
    vofs fsck "$image"
}

test_scrub_and_fsck_test_the_disk_under_a_file() {
    scrub_and_fsck_test_the_disk file
}

test_scrub_and_fsck_test_the_disk_under_a_device() {
    scrub_and_fsck_test_the_disk device
}

test_background_test_reads_the_disk() {
    local before
    make_cached_store file
    vofs flash age "$image" --time 2d --force
    before=$(device_bytes_read)
    vofs mount "$image" mnt
    eventually has_read $((before + 3 * MIB))
    vofs unmount mnt
}

# Mounts a store of which there is an older backup. Both have the file old.
start_with_backup() {
    start --size 64M
    noise "$MIB" >mnt/old
    vofs unmount mnt
    cp img backup
    vofs mount img mnt
    noise "$MIB" 2 >mnt/new
    sync mnt/new
}

# is_reported_as STATE
is_reported_as() {
    fails 1 'Input/output error' sync mnt/old
    equal "$(status_of host.image_state) $(status_of read_only)" "$1 true"
    vofs -C mnt status | grep -q "${1^^}"
    fails 1 'Read-only' touch mnt/more
    equal "$(vofs -C mnt health --json | jq -r .verdict)" damaged
    local force=()
    if [ "$1" = deleted ]; then
        fails 1 'stays mounted: its image was deleted' vofs unmount mnt
        cat mnt/old >/dev/null
        force=(--force)
    fi
    fails 1 "is unmounted, but the image was $1" vofs unmount mnt "${force[@]}"
}

test_deleted_image_fails_syncs_and_can_be_copied_out() {
    local act
    for act in 'rm img' 'mv backup img'; do
        start_with_backup
        noise 300000 3 >mnt/unsynced
        $act
        fails 1 'Input/output error' sync mnt/unsynced
        # Reading with O_DIRECT asks the daemon, and not the kernel's cache.
        dd if=mnt/new iflag=direct bs=64K status=none | cmp - <(noise "$MIB" 2)
        dd if=mnt/unsynced iflag=direct bs=64K status=none | cmp - <(noise 300000 3)
        cp -a mnt saved
        is_reported_as deleted
        cmp saved/old <(noise "$MIB")
        rm -rf img mnt saved
    done
}

test_nothing_is_written_to_a_backup_that_is_copied_over_the_image() {
    local act
    for act in 'cp backup img' 'dd if=backup of=img bs=1M conv=notrunc' 'cp other img' \
        'truncate -s 32M img' 'truncate -s 0 img'; do
        start_with_backup
        vofs mkfs other --size 64M --force
        echo text >mnt/unsynced
        $act
        cp img expected
        fails 1 'Input/output error|Read-only' dd if=<(noise $((4 * MIB))) of=mnt/f conv=fsync
        equal "$(dd if=mnt/unsynced iflag=direct bs=4K status=none)" text
        fails 1 '' vofs -C mnt scrub
        is_reported_as overwritten
        cmp img expected
        rm -r img mnt
    done
}

test_mount_that_has_written_nothing_notices_an_older_or_a_newer_image() {
    local pair
    start_with_backup
    vofs unmount mnt
    mv img newer
    for pair in newer:backup backup:newer; do
        cp "${pair%:*}" img
        vofs mount img mnt
        cp "${pair#*:}" img
        is_reported_as overwritten
        cmp img "${pair#*:}"
    done
}

test_mounted_store_grows_with_its_device() {
    need_fuse
    need_root
    mkdir mnt
    truncate -s 32M disk
    attach_disk
    vofs mkfs "$device"
    fails 1 'cannot grow by itself' vofs mount "$device" mnt -o grow
    vofs mount "$device" mnt
    fails 1 'the host cannot hold' vofs grow mnt --size 80M
    truncate -s 96M disk
    losetup -c "$device"
    vofs grow "$device" --size 80M
    noise $((40 * MIB)) >mnt/f
    vofs unmount mnt
    noise 4096 | dd of="$device" conv=fsync status=none
    vofs mount "$device" mnt
    cmp mnt/f <(noise $((40 * MIB)))
    vofs unmount mnt
}

# grow_until_the_host_is_short TYPE
grow_until_the_host_is_short() {
    local promised written
    make_host "$1"
    vofs mkfs host/img --size 16M
    vofs mount host/img mnt -o grow
    promised=$(df -B1 --output=avail mnt | tail -n 1)
    fails 1 'No space left' probe fill mnt/f
    sync mnt/f
    written=$(stat -c %s mnt/f)
    note "df offered $promised bytes, and $written went in"
    at_most $((promised * 95 / 100)) "$written"
    at_most "$written" $((promised * 115 / 100))
    at_most $((24 * MIB)) "$(df -B1 --output=avail host | tail -n 1)"
    rm mnt/f
    noise $((20 * MIB)) >mnt/g
    vofs unmount mnt
    vofs fsck host/img
}

test_store_that_grows_by_itself_leaves_room_on_ext4() {
    grow_until_the_host_is_short ext4
}

test_store_that_grows_by_itself_leaves_room_on_xfs() {
    grow_until_the_host_is_short xfs
}

test_idle_daemon_notices_that_its_image_is_gone() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofsd -f img mnt 2>log &
    eventually mountpoint -q mnt
    rm img
    eventually grep -q 'image was deleted' log
    fails 1 'is unmounted, but the image was deleted' vofs unmount --force mnt
}

test_image_may_be_renamed_linked_touched_and_copied() {
    local act
    need_fuse
    mkdir mnt a
    vofs mkfs a/img
    vofs mount a/img mnt
    for act in 'touch a/img' 'mv a/img a/moved' 'mv a b' 'ln b/moved img' 'chmod 640 img' \
        'cp img copy' 'touch img' 'rm copy'; do
        $act
        echo "$act" >>mnt/f
        sync mnt/f
    done
    equal "$(status_of host.image_state)" present
    finish
}

test_image_that_never_had_a_name_is_not_taken_for_deleted() {
    vofs mkfs img --size 16M
    exec 9<>img
    rm img
    vofs fsck /dev/fd/9 --repair
}

# Every label and both superblocks have a second copy, and parity covers the page of data.
test_damage_to_the_newest_pages_does_not_pass_for_a_backup() {
    local page
    start --size 64M --compress none
    { noise "$MIB" && echo 'a needle'; } | tee expected >mnt/f
    sync mnt/f
    for page in 0 1 $(($(grep -abo 'a needle' img | cut -d: -f1) / 4096)); do
        noise 4096 7 | dd of=img bs=4096 seek="$page" conv=notrunc status=none
    done
    vofs -C mnt scrub
    equal "$(status_of host.image_state)" present
    remount
    cmp mnt/f expected
    finish
}

# The last bytes of the newest pages are what the daemon compares.
test_bits_that_flip_one_after_another_do_not_pass_for_a_backup() {
    local page byte at
    start --size 64M --compress none
    cp img before
    echo text >mnt/f
    sync mnt/f
    for byte in 3 9; do
        for page in $(cmp -l before img | awk '{ print int(($1 - 1) / 4096) }' | uniq); do
            at=$(((page + 1) * 4096 - byte))
            printf '%b' "\\$(printf %03o $(($(od -An -tu1 -j$at -N1 img) ^ 1)))" |
                dd of=img bs=1 seek=$at conv=notrunc status=none
        done
        equal "$(status_of host.image_state)" present
    done
    vofs -C mnt scrub
    finish
}

test_lease_delays_the_mount() {
    local line mounter
    need_fuse
    mkdir mnt
    vofs mkfs img
    mkfifo release events
    probe lease img <release >events &
    exec 8>release 9<events
    read -r line <&9
    vofs mount img mnt 8>&- &
    mounter=$!
    read -r line <&9
    equal "$line" wanted
    exec 8>&-
    wait $mounter
    echo text >mnt/f
    finish
}

# fill_host [MIB]: takes all of the host's free space, except for that many MiB.
fill_host() {
    local name size
    name=$(mktemp host/other.XXXXXX)
    [ "${1:-0}" = 0 ] || fallocate -l "$1M" host/kept
    sync -f host
    for size in $((64 * MIB)) $((8 * MIB)) "$MIB" 65536 4096; do
        while fallocate -o "$(stat -c %s "$name")" -l "$size" "$name" 2>/dev/null; do :; done
    done
    rm -f host/kept
    sync -f host
}

# start_on_full_host [WRAPPER...]: makes and mounts a store on a host with 80 MiB free.
start_on_full_host() {
    fill_host 80
    vofs mkfs host/img --size 1G
    "$@" vofs mount host/img mnt
}

# fill_with_files DIRECTORY: creates it, and writes files of 100 KiB there until space runs out.
fill_with_files() {
    mkdir "$1"
    [ -e source ] || noise $((80 * MIB)) >source
    fails 1 'No space left' split -d -a 4 -b 100K source "$1/"
    sync "$1"
    equal "$(status_of read_only) $(status_of host.full)" 'false true'
}

# delete_evenly DIRECTORY BYTES: takes the same share from every segment, which frees the least.
delete_evenly() {
    local all chosen=() count=$(($2 / 102400 + 1)) i
    mapfile -t all < <(find "$1" -type f -size 102400c | sort)
    at_most $count ${#all[@]}
    for ((i = 0; i < count; i++)); do chosen+=("${all[i * ${#all[@]} / count]}"); done
    rm "${chosen[@]}"
}

takes_writes() {
    noise $((2 * MIB)) 5 | dd of="mnt/$1" bs=128K iflag=fullblock conv=fsync status=none
    equal "$(status_of read_only)" false
}

finish_on_host() {
    vofs unmount mnt
    vofs fsck host/img
}

# full_host_tells_what_must_go TYPE [WRAPPER...]
full_host_tells_what_must_go() {
    local bytes
    make_host "$1"
    start_on_full_host "${@:2}"
    equal "$(status_of host.full) $(status_of host.delete_bytes)" 'false null'
    fill_with_files mnt/a
    equal "$(vofs -C mnt health --json | jq -r .verdict)" full
    bytes=$(status_of host.delete_bytes)
    note "of $(status_of used_bytes) bytes, $bytes must go"
    at_most "$bytes" $((24 * MIB))
    vofs -C mnt status | grep -q "^host  *full.* or $(((bytes + MIB - 1) / MIB)) MiB"
    delete_evenly mnt/a "$bytes"
    equal "$(status_of host.full)" false
    takes_writes first

    # The next mount finds the spares again, although the host has no more space to give.
    fill_with_files mnt/a/more
    vofs unmount mnt
    fill_host
    "${@:2}" vofs mount host/img mnt
    fails 1 'No space left' probe fill mnt/refused
    delete_evenly mnt/a "$(status_of host.delete_bytes)"
    takes_writes second
    cmp mnt/first mnt/second
    finish_on_host
}

test_full_ext4_tells_what_must_go() {
    full_host_tells_what_must_go ext4
}

test_full_xfs_tells_what_must_go() {
    full_host_tells_what_must_go xfs
}

test_full_btrfs_tells_what_must_go() {
    full_host_tells_what_must_go btrfs
}

test_full_tmpfs_tells_what_must_go() {
    full_host_tells_what_must_go tmpfs
}

test_full_host_that_reserves_as_nfs_does_tells_what_must_go() {
    full_host_tells_what_must_go tmpfs probe like-nfs
}

test_what_only_history_holds_need_not_go() {
    make_host tmpfs
    fill_host 48
    vofs mkfs host/img
    vofs mount host/img mnt
    vofs -C mnt snapshot create empty
    fill_with_files mnt/a
    vofs -C mnt rollback empty
    at_most $((16 * MIB)) "$(status_of history_bytes)"
    equal "$(status_of host.full)" false
    takes_writes f
    finish_on_host
}

# Makes the spares and the open segments consist of host blocks that have been written before. A
# reflink copy shares such blocks.
use_segments_twice() {
    fill_with_files mnt/a
    rm -r mnt/a
    mkdir mnt/kept
    noise $((16 * MIB)) | split -d -a 4 -b 100K - mnt/kept/
    sync mnt/kept
    manifest mnt/kept >expected
}

# reflink_copy_leaves_a_full_host_usable TYPE WHEN
reflink_copy_leaves_a_full_host_usable() {
    local i
    make_host "$1"
    for i in {1..64}; do fallocate -l 1M "host/mebibyte.$i"; done
    start_on_full_host
    use_segments_twice
    [ "$2" = mounted ] || vofs unmount mnt
    cp --reflink=always host/img host/copy
    fill_host
    [ "$2" = mounted ] || vofs mount host/img mnt
    fails 1 'No space left' probe fill mnt/f
    sync mnt
    manifest mnt/kept | diff expected -
    rm -rf mnt/f mnt/kept
    sync mnt
    equal "$(status_of read_only)" false

    # What was deleted stays in the copy, so only the host can make room.
    equal "$(status_of host.full) $(status_of host.delete_bytes)" 'true null'
    for i in $(seq $(($(status_of host.missing_bytes) / MIB + 1))); do rm "host/mebibyte.$i"; done
    sync -f host
    takes_writes g
    finish_on_host
}

test_xfs_stays_usable_when_full_after_a_reflink_copy() {
    reflink_copy_leaves_a_full_host_usable xfs unmounted
}

test_xfs_stays_usable_when_full_after_a_reflink_copy_of_a_mounted_image() {
    reflink_copy_leaves_a_full_host_usable xfs mounted
}

test_reservation_on_xfs_unshares_and_can_be_repeated_when_full() {
    make_host xfs
    noise $((4 * MIB)) >host/file
    cp --reflink=always host/file host/copy
    probe reserve host/file
    fill_host
    probe reserve host/file
    noise $((4 * MIB)) 2 | dd of=host/file conv=notrunc,fsync bs=64K status=none
}

# A copied image has no headroom, and neither has an image of an older release.
test_mount_gives_headroom_to_an_image_that_has_none() {
    make_host xfs
    mkdir tree
    noise $((12 * MIB)) >tree/f
    vofs mkfs img --size 1G --from tree
    cp img host/img
    vofs mount host/img mnt -o history=off # with history, the mount would write at once
    at_most $(($(host_bytes img) + 24 * MIB)) "$(host_bytes host/img)"
    finish_on_host
}

# On btrfs an overwrite takes new blocks. This test grooms more than the headroom alone could cover.
test_btrfs_reserves_new_blocks_for_segments_that_are_used_again() {
    make_host btrfs
    fill_host 150
    vofs mkfs host/img
    vofs mount host/img mnt
    noise $((128 * MIB)) >source
    fill_with_files mnt/a
    delete_evenly mnt/a "$(status_of host.delete_bytes)"
    takes_writes f
    finish_on_host
}

test_btrfs_stays_usable_when_full_after_a_reflink_copy_of_a_mounted_image() {
    reflink_copy_leaves_a_full_host_usable btrfs mounted
}

# Like the kernel's driver, exfat-fuse allocates all of a file's length, and punches no holes.
make_exfat_host() {
    need_fuse
    need_root
    mkdir host mnt
    truncate -s 1G disk
    mkfs.exfat disk >/dev/null
    attach_disk
    mount.exfat-fuse "$device" host >/dev/null
}

test_host_that_hides_a_deleted_image_is_no_exception() {
    make_exfat_host
    vofs mkfs host/img --size 32M
    vofs mount host/img mnt
    noise "$MIB" >mnt/old
    vofs -C mnt scrub
    mv host/img host/moved
    sync mnt/old
    rm host/moved
    stat host/.fuse_hidden* >/dev/null # the kernel learns that the file has a link again
    is_reported_as deleted
}

test_default_image_is_small_only_on_a_host_without_holes() {
    make_exfat_host
    vofs mkfs host/img
    vofs mkfs img
    equal "$(stat -c %s host/img img | xargs)" "$((256 * MIB)) $((16384 * MIB))"
    equal "$(ls -A host)" img
    vofs fsck host/img
}
