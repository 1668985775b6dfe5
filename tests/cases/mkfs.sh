# shellcheck shell=bash
# How mkfs treats what was there before: other formats' signatures, and a file's mode.

readonly DISK_BYTES=$((320 * MIB)) # XFS takes no less
readonly FORMATS=(btrfs ext4 xfs swap luks raid_0_90 gpt zfs iso)

# Sets $device to a loop device on a file in memory, where the many syncs cost nothing.
attach_disk() {
    need_root
    mkdir host
    mount -t tmpfs host host
    truncate -s "${1:-$DISK_BYTES}" host/disk
    device=$(losetup -Pf --show host/disk)
    trap 'losetup -d "$device"' EXIT
}

# put TARGET OFFSET BYTES, with escapes as for printf.
put() {
    printf '%b' "$3" | dd of="$1" bs=4096 seek="$2" oflag=seek_bytes conv=notrunc,fsync status=none
}

clear_first_mib() {
    dd if=/dev/zero of="$1" bs=1M count=1 conv=notrunc,fsync status=none
}

# format_as FORMAT TARGET. Where the tool is not at hand, this writes what libblkid looks for.
format_as() {
    local label slot
    case $1 in
    btrfs) mkfs.btrfs -fq "$2" >/dev/null ;;
    ext4) mkfs.ext4 -Fq "$2" ;;
    xfs) mkfs.xfs -fq "$2" ;;
    swap) mkswap -fq -p 65536 "$2" ;; # with such pages, the signature is far from the start
    luks)
        echo secret | cryptsetup luksFormat -q --type luks2 --pbkdf pbkdf2 --disable-locks \
            --pbkdf-force-iterations 1000 --luks2-metadata-size 2M --luks2-keyslots-size 1M "$2"
        ;;
    raid_0_90) put "$2" $((DISK_BYTES - 65536)) '\xfc\x4e\x2b\xa9\0\0\0\0\x5a' ;;
    gpt) printf 'label: gpt\n,\n' | sfdisk -q --no-reread --no-tell-kernel "$2" ;;
    zfs)
        for label in 0 262144 $((DISK_BYTES - 524288)) $((DISK_BYTES - 262144)); do
            for slot in 128 129 130 131; do put "$2" $((label + slot * 1024)) '\x0c\xb1\xba'; done
        done
        ;;
    iso) put "$2" 32768 '\x01CD001\x01' ;;
    esac
    [ -n "$(signatures_of "$2")" ] || die "libblkid does not see $1"
}

signatures_of() {
    wipefs --noheadings --output TYPE,OFFSET "$1" | xargs
}

test_force_leaves_no_signature_on_a_device() {
    attach_disk
    local format size
    for size in 16M $DISK_BYTES; do
        for format in "${FORMATS[@]}"; do
            blkdiscard -f "$device" 2>/dev/null
            format_as "$format" "$device"
            vofs mkfs "$device" --force --size "$size"
            equal "$format: $(signatures_of "$device")" "$format: "
            vofs fsck "$device" >/dev/null
        done
    done
}

test_force_leaves_none_of_several_signatures() {
    attach_disk
    local target format
    truncate -s $DISK_BYTES file
    for target in "$device" file; do
        for format in btrfs zfs raid_0_90 iso; do format_as $format "$target"; done
        vofs mkfs "$target" --force --size $DISK_BYTES
        equal "$(signatures_of "$target")" ''
        vofs fsck "$target"
    done
}

test_force_erases_the_backup_superblocks_of_btrfs() {
    attach_disk 257G
    local offset
    mkfs.btrfs -fqK "$device"
    magic_at() { dd if="$device" bs=8 skip=$(($1 / 8 + 8)) count=1 status=none | tr -d '\0'; }
    for offset in $((64 * MIB)) $((256 * 1024 * MIB)); do equal "$(magic_at $offset)" _BHRfS_M; done
    vofs mkfs "$device" --force --size 16M
    for offset in $((64 * MIB)) $((256 * 1024 * MIB)); do equal "$(magic_at $offset)" ''; done
}

test_force_takes_the_old_partitions_from_the_kernel() {
    attach_disk
    format_as gpt "$device"
    partx -u "$device"
    local partition=/sys/class/block/${device##*/}p1
    test -e "$partition"
    vofs mkfs "$device" --force
    absent "$partition"
}

test_signature_beyond_the_first_mib_needs_force() {
    attach_disk
    local format before
    for format in luks:crypto_LUKS raid_0_90:linux_raid_member gpt:gpt zfs:zfs_member; do
        blkdiscard -f "$device" 2>/dev/null
        format_as "${format%:*}" "$device"
        clear_first_mib "$device"
        before=$(wipefs --force "$device")
        fails 1 "signature of ${format#*:}; give --force" vofs mkfs "$device"
        fails 1 'cannot hold' vofs mkfs "$device" --force --size 1G
        fails 1 'from 16M' vofs mkfs "$device" --force --size 1M
        equal "$(wipefs --force "$device")" "$before"
    done
    blkdiscard -f "$device" 2>/dev/null
    vofs mkfs "$device"
}

test_only_a_device_needs_libblkid() {
    attach_disk
    format_as ext4 "$device"
    mkdir broken
    touch broken/libblkid.so.1
    LD_LIBRARY_PATH=$PWD/broken vofs mkfs img
    fails 1 'install libblkid' env LD_LIBRARY_PATH="$PWD/broken" vofs mkfs "$device" --force
    e2fsck -fn "$device"
    equal "$(ldd "$BUILD"/{vofs,vofsd,lib/.libs/libvofs.so} | sed -n /blkid/p)" ''
}

test_existing_file_ends_private() {
    touch empty
    echo old >used
    chmod 666 empty used
    setfacl -m "u:$USER_ID:rw" used
    fails 1 'is not empty' vofs mkfs used
    (ulimit -f 1024 && fails 1 'cannot hold' vofs mkfs used --force)
    equal "$(stat -c %a used) $(cat used)" '666 old'
    vofs mkfs empty
    vofs mkfs used --force
    equal "$(stat -c %a empty used | xargs)" '600 600'
    getfacl used | grep -q "^user:$USER_ID:.*effective:---"
}

test_file_of_another_user_is_refused_and_kept() {
    echo precious >theirs
    chmod 666 theirs
    as_user <<<'vofs mkfs ../theirs --force 2>&1 || echo "status $?"' >seen
    grep -q 'cannot be made private, as it belongs to another user' seen
    grep -qx 'status 1' seen
    equal "$(cat theirs)" precious
}

# A host without modes either refuses a chmod or ignores it. The leak checker cannot be traced.
test_file_on_a_host_without_modes_is_refused_and_kept() {
    echo precious >file
    chmod 644 file
    local answer
    for answer in error=EPERM error=EOPNOTSUPP retval=0; do
        fails 1 'does not take mode 0600' env ASAN_OPTIONS=detect_leaks=0 \
            strace -o trace -e "inject=/chmod:$answer" vofs mkfs file --force
        equal "$(cat file)" precious
    done
}
