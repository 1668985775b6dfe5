# shellcheck shell=bash
# What holds the image: its cache, its filesystem, and other programs that use the file.

# make_host TYPE: mounts a new filesystem on host. Unless it is a tmpfs, it lives in the file disk.
make_host() {
    need_fuse
    need_root
    grep -qw "$1" /proc/filesystems || modprobe -q "$1" || skip "this kernel lacks $1"
    mkdir host mnt
    if [ "$1" = tmpfs ]; then
        mount -t tmpfs -o size=300M tmpfs host
        return
    fi
    truncate -s 300M disk
    case $1 in
    ext4) mkfs.ext4 -q -b 4096 -m 0 disk ;;
    *) "mkfs.$1" -q disk >/dev/null ;;
    esac
    mount -o loop disk host
}

# Sets $device to a loop device on the file disk, for the rest of the test.
attach_disk() {
    device=$(losetup -f --show disk)
    trap 'losetup -d "$device"' EXIT
}

# Sets $image to a store that is all in the host's cache, on a 'file' or a 'device'.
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
    awk '{ print $3 * 512 }' "/sys/block/${device#/dev/}/stat"
}

has_read() {
    [ "$(device_bytes_read)" -ge "$1" ]
}

# Prints where in the file disk a superblock, a label and a page of data lie, in pages.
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
    damage_beneath_cache "${pages[0]}" # the mount has mended the superblock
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
    fails 1 "is unmounted, but the image was $1" vofs unmount mnt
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
        vofs -C mnt scrub >/dev/null 2>&1 || true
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

test_idle_daemon_notices_that_its_image_is_gone() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofsd -f img mnt 2>log &
    eventually mountpoint -q mnt
    rm img
    eventually grep -q 'image was deleted' log
    fails 1 'image was deleted' vofs unmount mnt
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
