# shellcheck shell=bash
# A daemon that is short of memory, threads or descriptors. The sanitizers cannot run under such
# limits.

test_commit_is_whole_or_refused_and_the_daemon_serves_on() {
    vofs mkfs img --size 64M
    mkdir -p mnt
    local spare_kib pid work i fd fds refusals=0 commits=0
    for spare_kib in 0 1000 5000 {9000..90000..3000} 4000000; do
        vofs mount img mnt
        work=$(vofs -C mnt txn begin setup)
        for i in {1..60}; do printf '%20000s' old >"$work/$i"; done
        vofs -C mnt txn commit setup
        work=$(vofs -C mnt txn begin work)
        for i in {1..60}; do printf '%*s' $((i % 2 ? 5 : 45000)) new >"$work/$i"; done
        remount
        pid=$(status_of pid)
        fds=()
        for i in {1..60}; do exec {fd}<>"mnt/$i" && fds+=("$fd"); done
        prlimit --pid "$pid" \
            --as=$((($(awk '$1 == "VmSize:" {print $2}' "/proc/$pid/status") + spare_kib) * 1024)):
        if setfattr -n user.vofs.commit -v work mnt/.vofs 2>said; then
            commits=$((commits + 1))
        else
            grep -q 'Cannot allocate memory' said || die "$(cat said)"
            refusals=$((refusals + 1))
            prlimit --pid "$pid" --as=unlimited:
            equal "$(cat mnt/{1..60} | wc -c) $(transactions)" '1200000 work:open'
            vofs -C mnt txn commit work
        fi
        prlimit --pid "$pid" --as=unlimited:
        equal "$(cat mnt/{1..60} | wc -c)" 1350150
        for fd in "${fds[@]}"; do exec {fd}<&-; done
        vofs unmount mnt
    done
    at_most 1 "$refusals"
    at_most 1 "$commits"
    vofs fsck img
}

# Sets `as` to a command that runs another as an ordinary user in the directory 'own'. No other test
# has that user, since the limit on processes counts all the processes of a user.
make_lone_user() {
    need_root
    need_fuse
    [ "$(findmnt -no PROPAGATION /)" = private ] || skip "this test needs a mount namespace"
    local id=$((1000000 + $$))
    share_programs
    mkdir dev own
    mount -t tmpfs own own # where the many syncs cost nothing
    mkdir own/mnt
    mount -t tmpfs dev dev
    mknod -m 666 dev/fuse c 10 229
    { cat /etc/passwd && echo "lone:x:$id:$id::/:"; } >dev/passwd
    mount --bind dev/fuse /dev/fuse
    mount --bind dev/passwd /etc/passwd
    chown -R $id:$id own
    as=(setpriv --reuid "$id" --regid "$id" --clear-groups)
    cd own || exit
    "${as[@]}" vofs mkfs img --size 16M
}

# mount_under LIMIT: the mount must either fail and leave nothing behind, or work and keep none of
# the caller's descriptors. Counts the outcomes in `failures` and `successes`.
mount_under() {
    local pid pids
    if timeout 60 "${as[@]}" prlimit "$1" vofs mount img mnt <../callers >../said 2>&1 \
        5<../callers 200<../callers; then
        successes=$((successes + 1))
        pids=$(pgrep -f "^vofsd .* $PWD/mnt$") # the guard too
        for pid in $pids; do
            equal "$1 $(find "/proc/$pid/fd" -lname '*/callers' -o -lname '*/said')" "$1 "
        done
        # Only a daemon that has no memory left may fail to answer.
        timeout 60 "${as[@]}" vofs -C mnt health >/dev/null || [[ $1 == --as=* ]]
        timeout 60 "${as[@]}" vofs unmount mnt
    else
        [ $? != 124 ] || die "$1: hangs"
        failures=$((failures + 1))
    fi
    if grep -F " $PWD/mnt " /proc/self/mountinfo; then die "$1: $(cat ../said); still mounted"; fi
    flock -w 60 img true
}

# raise_limit RESOURCE FIRST STEP: raises the limit by STEP until some mounts have worked, and then
# in growing steps, as a user and as root.
raise_limit() {
    local as limit failures successes
    touch callers
    make_lone_user
    for _ in user root; do
        failures=0 successes=0
        for ((limit = $2; successes < 12; limit += successes < 4 ? $3 : limit / 3)); do
            mount_under "--$1=$limit"
            at_most $failures 400
        done
        at_most 1 $failures
        [ "$1" != nproc ] || break # root has no such limit
        as=()
    done
    vofs fsck img
}

test_mount_is_whole_or_absent_under_any_limit_on_descriptors() {
    raise_limit nofile 3 1
}

test_mount_is_whole_or_absent_under_any_limit_on_processes() {
    raise_limit nproc 1 1
}

test_mount_is_whole_or_absent_under_any_limit_on_address_space() {
    raise_limit as $((4 * MIB)) "$MIB"
}
