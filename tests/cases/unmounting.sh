# shellcheck shell=bash
# Unmounting and stopping. Whoever does it, only this mount goes, and only its daemon ends.

start_on_tmpfs() {
    need_root
    need_fuse
    mkdir mnt
    mount -t tmpfs below mnt
    vofs mkfs img
}

mounted_at() {
    findmnt -no FSTYPE --mountpoint "$PWD/$1" | xargs || true
}

test_mount_that_races_with_sigterm_spares_what_lies_beneath() {
    start_on_tmpfs
    local pid
    for _ in $(seq 20); do
        [ "$(mounted_at mnt)" != tmpfs ] || vofs mount img mnt
        pid=$(status_of pid)
        kill "$pid"
        vofs mount img mnt 2>error || grep -q 'mounted there already' error
        eventually has_ended "$pid"
        equal "$(mounted_at mnt)" "$([ -s error ] && echo tmpfs || echo tmpfs fuse.vofs)"
    done
}

test_two_unmounts_at_once_spare_what_lies_beneath() {
    start_on_tmpfs
    local round pid
    for round in $(seq 30); do
        vofs mount img mnt
        pid=$(status_of pid)
        [ $((round % 3)) != 0 ] || kill_daemon "$pid"
        vofs unmount mnt 2>>errors &
        vofs unmount mnt 2>>errors || true
        wait $! || true
        equal "$(mounted_at mnt)" tmpfs
        eventually has_ended "$pid"
    done
    equal "$(grep -v 'no vofs is mounted\|out of reach' errors || true)" ""
}

test_sigterm_finds_a_mount_that_has_moved_or_hides_itself() {
    need_root
    need_fuse
    mkdir -p 'old parent/mnt'
    vofs mkfs img
    vofs mount img 'old parent/mnt'
    local pid
    pid=$(vofs -C 'old parent/mnt' status --json | jq .pid)
    mv 'old parent' 'new parent'
    mount --bind 'new parent/mnt' 'new parent'
    kill "$pid"
    eventually has_ended "$pid"
    equal "$(mounted_at 'new parent')$(mounted_at 'new parent/mnt')" ""
    vofs fsck img
}

test_bind_copy_is_named_and_goes_on_working() {
    need_root
    start
    mkdir copy
    mount --bind mnt copy
    fails 1 'copy: is another mount of the same image' vofs unmount mnt
    sleep 0.5 # time for the daemon to stop, if it were to
    echo text >copy/f
    vofs unmount copy
    vofs fsck img
}

test_daemon_stops_when_the_last_file_closes_though_nobody_waits() {
    start
    local pid holder
    pid=$(status_of pid)
    unshare -Urm sh -c 'exec 3>mnt/f; touch ready; while [ ! -e go ]; do sleep 0.05; done
        echo late >&3; exec sleep 300 3>&-' &
    holder=$!
    # shellcheck disable=SC2064 # the variable is local
    trap "kill $holder" EXIT
    eventually test -e ready
    vofs unmount mnt 2>said &
    eventually grep -q 'waiting for its daemon' said
    kill $!
    touch go
    eventually has_ended "$pid"
    vofs mount img mnt
    equal "$(cat mnt/f)" late
    finish
}

# The daemon's pid in its own namespace equals the pid of an unrelated process in the command's
# namespace.
beside_a_container() {
    mount --make-shared .
    sleep 300 &
    local bystander=$!
    unshare -pfm --propagation unchanged sh -c "mount --make-private /proc
        mount -t proc proc /proc; echo $((bystander - 1)) >/proc/sys/kernel/ns_last_pid
        vofs mount -f img mnt; exit" &
    eventually mountpoint -q mnt
    equal "$(status_of pid)" $bystander
    fails 0 'out of reach' vofs unmount mnt
    wait $!
    kill $bystander
    wait $bystander || equal $? 143
}

test_number_from_another_pid_namespace_is_not_used() {
    need_root
    need_fuse
    mkdir -p shared/mnt
    vofs mkfs shared/img
    # shellcheck disable=SC2016 # for the inner shell
    unshare -pfm --mount-proc bash -c '. "$0/lib"; . "$0/unmounting.sh"
        mount --bind shared shared; cd shared; beside_a_container' "$SOURCE/tests/cases"
}

test_root_frees_the_image_of_a_users_mount_and_clears_a_dead_one() {
    as_user <<'END'
mkdir mnt
vofs mkfs img
vofs mount img mnt -o subtype=other
mkdir dead
vofs mkfs other.img
vofs mount other.img dead
kill -9 "$(vofs -C dead status --json | jq .pid)"
while stat -f dead >/dev/null 2>&1; do sleep 0.05; done
vofs -C mnt run --keep -- sh -c 'sleep 300 >/dev/null 2>&1 </dev/null & echo $! >child'
sleep 300 >/dev/null 2>&1 </dev/null &
echo $! >session
END
    trap 'kill "$(cat home/child)" "$(cat home/session)"' EXIT
    equal "$(nsenter -m -t "$(cat home/session)" vofs unmount "$PWD/home/mnt" 2>&1)" ""
    flock -n home/img true
    vofs fsck home/img
    equal "$(nsenter -m -t "$(cat home/session)" vofs unmount "$PWD/home/dead" 2>&1)" ""
}

test_two_mounts_at_once_do_not_stack() {
    need_fuse
    mkdir mnt
    vofs mkfs a.img
    vofs mkfs b.img
    local type
    for _ in $(seq 8); do
        for type in vofs other; do
            vofs mount a.img mnt -o subtype=$type 2>error &
            vofs mount b.img mnt -o subtype=$type 2>>error || true
            wait $! || true
            equal "$(mounted_at mnt)" fuse.$type
            vofs unmount mnt
        done
    done
}

test_run_cannot_take_its_transaction_off_the_live_tree() {
    start
    fails 1 'only a part' vofs -C mnt run -- sh -c 'vofs unmount mnt; echo text >mnt/f; false'
    absent mnt/f
    finish
}

test_refused_unmount_does_not_cut_a_lazy_one_short() {
    start
    local pid
    pid=$(status_of pid)
    cd mnt || exit
    fails 1 'is busy' vofs unmount "$PWD"
    fusermount3 -uz "$PWD"
    sleep 0.5 # time for the daemon to stop, if it were to
    echo late >f
    cd "$OLDPWD" || exit
    eventually has_ended "$pid"
    vofs export img out
    equal "$(cat out/f)" late
}

# Until the process has executed vofs, it may still have the shell's descriptor of the directory.
awaits_the_lock() {
    grep -qx vofs "/proc/$1/comm" && [ -n "$(find /proc/"$1"/fd -lname "$PWD")" ]
}

test_refused_unmount_does_not_take_back_another() {
    start
    local pid copy waiting
    pid=$(status_of pid)
    unshare -Urm sh -c 'touch ready; exec sleep 300' &
    copy=$!
    # shellcheck disable=SC2064 # the variable is local
    trap "kill $copy" EXIT
    eventually test -e ready
    exec 3<.
    flock 3
    vofs unmount mnt 2>said 3<&- &
    waiting=$!
    eventually awaits_the_lock $waiting
    kill -STOP $waiting
    exec 3<&- 4<mnt
    fails 1 'is busy' vofs unmount mnt
    exec 4<&-
    kill -CONT $waiting
    eventually has_ended "$pid"
    wait $waiting
}

test_commands_work_where_sigchld_is_ignored() {
    as_user <<'END'
mkdir mnt
vofs mkfs img
ignoring_sigchld() { env --ignore-signal=CHLD "$@"; }
ignoring_sigchld vofs mount img mnt
echo old >mnt/f
ignoring_sigchld vofs -C mnt snapshot create before
echo new >mnt/f
ignoring_sigchld vofs -C mnt diff --patch before >patch
grep '^+new' patch
[ "$(ignoring_sigchld vofs -C mnt run -- grep SigIgn /proc/self/status)" = \
    "$(ignoring_sigchld grep SigIgn /proc/self/status)" ]
ignoring_sigchld vofs unmount mnt
END
}

test_user_is_told_why_and_the_daemon_needs_no_path() {
    as_user <<'END'
mkdir mnt
vofs mkfs img
PATH=/nowhere "$(command -v vofs)" mount -f img mnt &
until mountpoint -q mnt; do sleep 0.05; done
vofs unmount mnt 2>&1 3<mnt | grep 'is busy'
setpriv --nnp vofs unmount mnt 2>&1 | grep 'lacks the right'
kill $!
wait $!
ls mnt
END
}

test_daemon_under_nohup_outlives_a_hangup() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    nohup vofs mount -f img mnt &
    eventually mountpoint -q mnt
    kill -HUP $!
    sleep 0.5 # time for the daemon to stop, if it were to
    equal "$(status_of pid)" $!
    finish
}

# with_damaged_top COMMAND [SECOND_COMMAND]: prints a script that damages the top directory, and
# then shows how status and unmount cope. The script runs COMMAND, which changes the top directory,
# from a directory below it. It pushes the records out of the daemon's buffers, runs any second
# command, and zeroes the image.
with_damaged_top() {
    cat <<END
mkdir -p mnt
vofs mkfs img --force --size 64M --compress none
vofs mount img mnt
mkdir mnt/d
(cd mnt/d; $1; head -c 3M /dev/urandom >f; sync f; ${2:-:})
dd if=/dev/zero of=img bs=1M seek=4096 count=16 oflag=seek_bytes conv=notrunc status=none
timeout 60 ls mnt >/dev/null 2>&1 || echo unreadable
timeout 60 vofs -C mnt status --json | jq -r .container
(cd mnt; timeout 60 vofs status --json | jq -r .container)
timeout 60 vofs unmount mnt >&2 || test \$? = 1
findmnt --mountpoint "\$PWD/mnt" || echo unmounted
flock -n img echo free
END
}

# A new name makes the kernel forget the directory's attributes.
test_status_and_unmount_work_when_the_top_directory_is_damaged() {
    need_root
    need_fuse
    local all='unreadable main main unmounted free'
    equal "$(with_damaged_top 'mkdir ../new' | sh -eu | xargs)" "$all"
    equal "$(with_damaged_top 'mkdir ../new' | as_user | xargs)" "$all"
}

# The kernel has the attributes, and asks only for the ACL. A short ACL would share its page with
# the inode, which the daemon has cached.
test_status_and_unmount_work_when_the_acl_of_the_top_directory_is_damaged() {
    need_root
    need_fuse
    seq -f 'user:%.0f:r-x' 1 500 >acl
    equal "$(with_damaged_top "chown $USER_ID ..; setfacl -M $PWD/acl .." 'touch ..; stat .. >&2' |
        sh -eu | tail -n 4 | xargs)" 'main main unmounted free'
}
