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
