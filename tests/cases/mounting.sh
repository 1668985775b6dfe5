# shellcheck shell=bash
# The ways to mount: mount(8), fstab, options, devices and containers.

options_of() {
    findmnt -no "${2:-OPTIONS}" "$1"
}

is_in_other_namespace() {
    [ "$(readlink "/proc/$1/ns/mnt")" != "$(readlink /proc/self/ns/mnt)" ]
}

through_mount_8() {
    mkdir sbin
    ln -s "$BUILD/vofs" sbin/mount.vofs
    ln -s "$BUILD/vofs" sbin/vofs # mount(8) gives its helpers no PATH
    cp -L /sbin/mount.fuse3 sbin/mount.fuse
    mount --bind sbin /sbin
    trap 'umount -l mnt' EXIT
    local type
    for type in vofs fuse.vofs; do
        mount -t $type img mnt -o noatime,nodev,nofail,fsname=named
        equal "$(options_of mnt SOURCE,FSTYPE | xargs)" 'named fuse.vofs'
        options_of mnt | grep -q 'nodev.*noatime'
        noise $((8 * MIB)) >mnt/$type
        umount mnt
        printf '%s\n' "$PWD/img $PWD/mnt $type defaults,user,x-systemd.automount,_netdev 0 0" \
            "$PWD/missing $PWD/spare vofs nofail 0 0" >fstab
        mount -T fstab -a
        cmp mnt/$type <(noise $((8 * MIB)))
        options_of mnt | grep -q nosuid,nodev
        vofs unmount mnt
        mount -t $type img mnt -o dev,suid
        equal "$(options_of mnt | tr , '\n' | sed -n '/^no/p')" noatime
        mount -o remount,ro mnt
        fails 1 Read-only touch mnt/$type
        mount -o remount,rw,noexec mnt
        touch mnt/$type
        options_of mnt | grep -q noexec
        vofs unmount mnt
    done
    unshare -m sleep 60 &
    local other=$!
    eventually is_in_other_namespace $other
    mount -N $other -t vofs "$PWD/img" "$PWD/mnt"
    equal "$(ls mnt)" ""
    nsenter -m -t $other sh -ec "test -s '$PWD/mnt/vofs'; vofs unmount '$PWD/mnt'"
    kill $other
    fails 32 'cannot be entered' mount.vofs img mnt -N fstab
    fails 1 "unknown mount option 'fast'" mount -t vofs img mnt -o fast
    fails 32 'No such file' mount -t vofs missing mnt
    fails 32 'not a vofs image' mount -t vofs fstab mnt
    fails 32 'does not exist' mount.vofs img nowhere
    mount -st vofs img mnt -o fast
}

test_mount_8_and_fstab() {
    need_root
    need_fuse
    mkdir mnt spare
    vofs mkfs img
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m bash -c '. "$0/lib"; . "$0/mounting.sh"; through_mount_8' "$SOURCE/tests/cases"
    vofs fsck img
}

test_options_of_fuse() {
    need_root
    start
    noise "$MIB" >mnt/f
    vofs unmount mnt
    vofs mount img mnt -o subtype=other,max_read=8192,allow_root,default_permissions
    equal "$(options_of mnt FSTYPE)" fuse.other
    cmp mnt/f <(noise "$MIB")
    fails 1 'is busy' vofs mount img mnt
    vofs unmount mnt
    equal "$(vofs mount img mnt -o auto_unmount 2>&1)" ""
    pgrep -P "$(status_of pid)" -x fusermount3
    vofs unmount mnt
    fails 2 "'max_read' takes a number" vofs mount img mnt -o max_read=lots
    fails 2 "'subtype' needs a value" vofs mount img mnt -o subtype=
}

test_remount_syncs_and_changes_nothing_that_it_is_not_told_to() {
    need_root
    start
    fails 2 'history=off.*unmount, and mount again' vofs mount img mnt -o remount,history=off
    fails 1 'not the top of a vofs' vofs mount img . -o remount,ro
    exec 3>mnt/f
    fails 1 'open for writing' vofs mount img mnt -o remount,ro
    echo last >&3
    exec 3>&-
    vofs mount img mnt -o remount,ro
    equal "$(options_of mnt VFS-OPTIONS)" ro,nosuid,nodev,noatime
    fails 1 '[Rr]ead-only' vofs -C mnt snapshot create s
    kill_daemon
    vofs mount img mnt -o ro
    equal "$(cat mnt/f)" last
    fails 1 'only for reading' vofs mount img mnt -o remount,rw
    fails 1 Read-only touch mnt/f
    finish
}

test_sync_and_dirsync_make_each_call_durable() {
    start
    vofs unmount mnt
    vofs mount img mnt -o dirsync
    mkdir mnt/d
    kill_daemon
    vofs mount img mnt -o sync
    echo text >mnt/d/f
    kill_daemon
    vofs mount img mnt
    echo more | dd of=mnt/d/g oflag=sync status=none
    kill_daemon
    vofs mount img mnt
    equal "$(cat mnt/d/f mnt/d/g | xargs)" 'text more'
    finish
}

test_block_device_holds_a_store() {
    need_root
    need_fuse
    noise $((64 * MIB)) >disk
    device=$(losetup -f --show disk)
    trap 'blockdev --setrw "$device"; losetup -d "$device"' EXIT
    mkdir mnt
    fails 1 'is not empty' vofs mkfs "$device"
    fails 1 'cannot hold' vofs mkfs "$device" --force --size 1G
    vofs mkfs "$device" --force
    vofs mount "$device" mnt
    probe overwrite mnt/f $((20 * MIB)) $((100 * MIB))
    for _ in 1 2 3; do
        noise $((4 * MIB)) >mnt/unsynced
        umount mnt
        vofs mount "$device" mnt
    done
    fails 1 'in use' mkfs.ext4 -Fq "$device"
    vofs unmount mnt
    blockdev --setro "$device"
    fails 0 'mounted read-only' vofs mount "$device" mnt
    probe verify mnt/f $((20 * MIB)) $((100 * MIB))
    fails 1 'Read-only' touch mnt/g
    vofs unmount mnt
    vofs fsck "$device"
}

test_mount_waits_for_a_daemon_that_is_closing() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    probe close-slowly img >closing &
    eventually test -s closing
    vofs mount img mnt
    finish
}

test_image_on_a_read_only_filesystem_mounts_ro_even_after_a_crash() {
    need_root
    need_fuse
    mkdir host mnt
    mount -t tmpfs host host
    vofs mkfs host/img
    vofs mount host/img mnt
    echo text >mnt/f
    sync mnt/f
    kill_daemon
    mount -o remount,ro host
    fails 0 'mounted read-only' vofs mount host/img mnt
    options_of mnt | grep -q '^ro,'
    equal "$(cat mnt/f)" text
    vofs unmount mnt
}

test_each_container_has_a_tree_and_snapshots_of_its_own() {
    start
    echo first >mnt/f
    vofs -C mnt snapshot create s
    vofs unmount mnt
    fails 1 'no such container' vofs mount img mnt -o ro,container=other
    fails 2 "'container' takes a name" vofs mount img mnt -o container=a/b
    fails 0 'other: is a new container' vofs mount img mnt -o container=other
    equal "$(ls -A mnt)$(ls mnt/.vofs/snapshots)$(status_of container)" other
    vofs -C mnt run -- sh -c 'echo second >mnt/f'
    vofs -C mnt snapshot create s
    remount
    equal "$(cat mnt/f mnt/.vofs/snapshots/s/f | xargs)" 'first first'
    finish
    vofs export img out --container other --at s
    equal "$(cat out/f)" second
    fails 1 'no such container' vofs export img none --container missing
}

test_mount_tells_of_the_files_that_it_hides() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    equal "$(vofs mount img mnt 2>&1)" ''
    vofs unmount mnt
    touch mnt/.hidden
    equal "$(vofs mount mnt/.hidden mnt 2>&1 | sed -n '/reboot/p' || true)" ''
    fails 0 'mnt: is not empty: its files are now hidden.*back after.*a reboot' vofs mount img mnt
    absent mnt/.hidden
    finish
    test -e mnt/.hidden
}

test_daemon_that_is_killed_as_it_starts_leaves_nothing_mounted() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    fails 1 'died of signal 9' timeout 60 strace -fo trace -e inject=epoll_create1:signal=KILL \
        vofs mount img mnt
    grep -qE 'mount\(.*fuse.vofs|fusermount3' trace
    equal "$(findmnt -n --mountpoint "$PWD/mnt" || true)" ''
}

test_no_process_of_a_mount_keeps_a_descriptor_of_the_caller() {
    need_root # to look into fusermount3
    need_fuse
    mkdir mnt
    vofs mkfs img
    touch callers.in
    local options closed pid
    for options in rw auto_unmount; do
        for closed in '' '<&-' '>&-' '2>&-' '<&- >&- 2>&-'; do
            bash -c "exec 3<&0 9<&0 200<&0 $closed; ulimit -n 64
                exec vofs mount img mnt -o $options" <callers.in &>callers.out
            pid=$(status_of pid)
            for pid in "$pid" $(pgrep -P "$pid"); do
                equal "$(find "/proc/$pid/fd" -lname '*/callers.*' -printf "$options $closed: %p")" ''
            done
            echo text >mnt/f
            finish
        done
    done
}

test_health_calls_a_full_store_full() {
    start --size 32M
    verdict() { vofs -C mnt health --json | jq -r .verdict; }
    local piece
    for piece in 4K 1M; do
        equal "$(verdict)" good
        fails 1 'No space left' dd if=/dev/urandom of=mnt/f bs=$piece
        equal "$(verdict)" full
        rm mnt/f
    done
    equal "$(verdict)" good
    finish
}

test_nosymfollow_holds_or_the_mount_is_refused() {
    need_root
    need_fuse
    vofs mkfs img --size 64M
    mkdir mnt
    vofs mount img mnt -o nosymfollow,nomand
    echo text >mnt/f
    ln -s f mnt/link
    fails 1 'Too many levels' cat mnt/link
    vofs -C mnt run -- touch mnt/g
    vofs unmount mnt
    vofs mount img mnt -o nosymfollow,symfollow
    equal "$(cat mnt/link)" text
    finish
    as_user <<'END'
vofs mkfs img --size 64M
mkdir mnt
status=0
vofs mount img mnt -o nosymfollow 2>error || status=$?
[ $status = 1 ]
grep 'nosymfollow, which needs root' error
[ "$(grep -c "$PWD/mnt" /proc/self/mounts)" = 0 ]
END
}
