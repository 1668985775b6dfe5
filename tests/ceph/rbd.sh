# shellcheck shell=bash
# Images on Ceph. Tests share the cluster that 'make check-ceph' starts, each with its own image.
: "${CEPH_CONF:?run this through make check-ceph}" "${OSD_PID:?}"
name=pool/$(basename "${PWD%/*}")
image=rbd:$name

start_on_ceph() {
    need_fuse
    mkdir mnt
    vofs mkfs "$image" --size 64M
    vofs mount "$image" mnt
}

finish_on_ceph() {
    vofs unmount mnt
    vofs fsck "$image"
    rbd rm --no-progress "$name"
}

size_of_image() {
    rbd info "$name" --format json | jq .size
}

# Counts the image's nonzero bytes, since Ceph's own figures do not show a hole inside an object.
nonzero_bytes() {
    rbd export --no-progress "$name" - | tr -d '\0' | wc -c
}

lock_holder() {
    rbd lock ls "$name" --format json | jq -r '.[].address'
}

is_locked() {
    [ -n "$(lock_holder)" ]
}

is_blocklisted() {
    ceph osd blocklist ls | grep -F "${1:?} "
}

# within SECONDS COMMAND...
within() {
    local start=$SECONDS
    "${@:2}"
    at_most $((SECONDS - start)) "$1"
}

# pause PID: stops the process. It is continued when the test ends, at the latest.
pause() {
    # shellcheck disable=SC2064 # this process
    trap "kill -CONT $1 2>/dev/null || true" EXIT
    kill -STOP "$1"
    eventually is_stopped "$1"
}

# in_own_cluster FUNCTION: runs a function that disturbs its cluster, on a cluster of its own.
in_own_cluster() {
    # shellcheck disable=SC2016 # for the inner shell
    "$SOURCE/tests/ceph/cluster" bash -c '. "$SOURCE/tests/cases/lib"; . "$1"; "$2"' \
        test "${BASH_SOURCE[0]}" "$1"
}

test_tree_and_snapshots_outlast_a_remount() {
    start_on_ceph
    cp -a "$SOURCE/lib" mnt
    noise $((9 * MIB)) >mnt/large
    manifest mnt >expected
    vofs -C mnt snapshot create before
    rm -r mnt/lib
    equal "$(status_of image) $(findmnt -n -o SOURCE mnt)" "$image $image"
    vofs unmount mnt
    equal "$(lock_holder)" ''
    vofs mount "$image" mnt
    manifest mnt/.vofs/snapshots/before | diff expected -
    absent mnt/lib
    finish_on_ceph
}

test_every_command_on_an_image_works() {
    mkdir tree
    noise $((3 * MIB)) >tree/f
    echo one >old
    echo two >new
    vofs mkfs "$image" --size 32M --from tree --encrypt --passfile old
    equal "$(size_of_image)" $((32 * MIB))
    vofs grow "$image" --size 96M --passfile old
    equal "$(size_of_image)" $((96 * MIB))
    vofs passwd "$image" --passfile old --new-passfile new
    fails 8 'wrong passphrase' vofs fsck "$image" --passfile old
    vofs flash age "$image" --cycles 50 --force --passfile new
    equal "$(vofs flash info "$image" --json --passfile new | jq .ageing.added_cycles)" 50
    vofs flash damage "$image" --die 1 --force --passfile new
    fails 1 repaired vofs fsck "$image" --repair --passfile new
    vofs export "$image" out --passfile new
    diff -r tree out
    rbd export --no-progress "$name" copy
    vofs export copy from-copy --passfile new
    diff -r tree from-copy
}

test_library_makes_and_opens_a_store() {
    local compile
    read -ra compile <<<"$TEST_CC"
    "${compile[@]}" "$SOURCE/examples/objects.c" -I "$SOURCE/lib/api" -L "$BUILD/lib/.libs" -lvofs \
        -o objects
    export LD_LIBRARY_PATH=$BUILD/lib/.libs
    equal "$(./objects "$image")" '0, then 1'
    equal "$(./objects "$image")" '1, then 2'
    vofs fsck "$image"
}

through_mount_8() {
    mkdir sbin
    ln -s "$BUILD/vofs" sbin/mount.vofs
    ln -s "$BUILD/vofs" sbin/vofs # mount(8) gives its helpers no PATH
    cp -L /sbin/mount.fuse3 sbin/mount.fuse
    mount --bind sbin /sbin
    trap 'umount -l mnt' EXIT
    local type
    for type in vofs fuse.vofs vofs; do
        mount -t $type "$image:id=writer:conf=$CEPH_CONF" mnt -o nofail,_netdev
        echo $type >>mnt/f
        noise $((8 * MIB)) >mnt/large
        umount mnt
    done
    trap - EXIT
}

test_mount_8_works_again_right_after_umount() {
    need_root
    need_fuse
    mkdir mnt
    vofs mkfs "$image" --size 64M
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m bash -c '. "$SOURCE/tests/cases/lib"; . "$1"; through_mount_8' test "${BASH_SOURCE[0]}"
    vofs export "$image" out
    equal "$(xargs <out/f)" 'vofs fuse.vofs vofs'
}

test_opening_waits_for_a_client_that_is_closing() {
    vofs mkfs "$image" --size 16M
    probe close-slowly "$image" >closing &
    eventually test -s closing
    vofs fsck "$image"
    wait $!
}

test_failed_mkfs_removes_only_an_image_that_it_made() {
    fails 1 'from 16M' vofs mkfs "$image" --size 1M
    fails 2 'No such file' rbd info "$name"
    mkdir tree
    noise $((20 * MIB)) >tree/f
    fails 1 'full|space|fit' vofs mkfs "$image" --size 16M --from tree
    fails 2 'No such file' rbd info "$name"
    vofs mkfs "$image" --size 32M
    fails 1 'is not empty' vofs mkfs "$image"
    fails 1 'from 16M' vofs mkfs "$image" --size 1M --force
    vofs fsck "$image"
}

test_mkfs_fills_a_blank_image_and_leaves_nothing_of_an_old_one() {
    rbd create "$name" --size 48M
    mkdir tree
    echo TELLTALE >tree/f
    vofs mkfs "$image" --from tree --compress none
    equal "$(size_of_image)" $((48 * MIB))
    rbd export --no-progress "$name" first
    grep -qa TELLTALE first
    vofs mkfs "$image" --force --size 64M
    rbd export --no-progress "$name" second
    fails 1 '^0$' grep -ac TELLTALE second
    rbd rm --no-progress "$name"
    vofs mkfs "$image"
    equal "$(size_of_image)" $((16384 * MIB))
}

test_freed_space_is_discarded() {
    need_fuse
    mkdir mnt
    vofs mkfs "$image" --size 256M
    vofs mount "$image" mnt -o history=off
    noise $((100 * MIB)) >mnt/f
    sync mnt/f
    at_most $((100 * MIB)) "$(nonzero_bytes)"
    rm mnt/f
    # The limit is that for a file, plus the edges of each range, which Ceph rounds inward to 64
    # KiB.
    eventually is_less_than $((29 * MIB)) nonzero_bytes
    finish_on_ceph
}

test_space_is_reused_though_discards_leave_the_old_bytes() {
    CEPH_ARGS='--rbd_skip_partial_discard=true --rbd_discard_granularity_bytes=4194304' start_on_ceph
    local round
    for round in {1..8}; do
        rm -f mnt/f
        vofs -C mnt gc
        noise $((20 * MIB)) "$round" >mnt/f
    done
    sync mnt/f
    kill_daemon
    vofs mount "$image" mnt
    noise $((20 * MIB)) 8 | cmp - mnt/f
    finish_on_ceph
}

test_purge_leaves_no_byte_though_discards_do() {
    CEPH_ARGS='--rbd_skip_partial_discard=true --rbd_discard_granularity_bytes=4194304' start_on_ceph
    { noise 300000 && echo TELLTALE; } >mnt/key
    noise $((4 * MIB)) 2 | tee kept >mnt/kept
    vofs -C mnt snapshot create before
    rm mnt/key
    rbd export --no-progress "$name" first
    grep -qa TELLTALE first
    vofs purge mnt/key --force
    rbd export --no-progress "$name" second
    fails 1 '^0$' grep -ac TELLTALE second
    cmp kept mnt/.vofs/snapshots/before/kept
    finish_on_ceph
}

test_live_writer_keeps_out_writers_readers_and_other_programs() {
    start_on_ceph
    mkdir other
    local holder
    holder=$(lock_holder)
    within 9 fails 1 'in use: it is mounted' vofs mount "$image" other
    fails 1 'in use' vofs mount "$image" other -o ro
    fails 1 'in use' vofs mkfs "$image" --force
    fails 1 'in use' vofs export "$image" out
    fails 8 'in use' vofs fsck "$image"
    fails 30 'Read-only' timeout 60 rbd bench "$name" --io-type write --io-total 4K
    echo still >mnt/f
    sync mnt/f
    equal "$(lock_holder)" "$holder"
    finish_on_ceph
}

test_readers_share_an_image_and_keep_writers_out() {
    start_on_ceph
    echo text >mnt/f
    vofs unmount mnt
    vofs mount "$image" mnt -o ro
    vofs export "$image" out
    vofs fsck "$image"
    fails 1 'in use' vofs grow "$image" --size 128M
    equal "$(cat mnt/f out/f | xargs)" 'text text'
    finish_on_ceph
}

test_another_programs_lock_is_respected_while_it_lives() {
    rbd create "$name" --size 16M
    rbd lock add "$name" mine
    fails 1 'in use: it is locked by hand' vofs mkfs "$image"
    rbd lock rm "$name" mine "$(rbd lock ls "$name" --format json | jq -r '.[0].locker')"
    rbd bench "$name" --io-type write --io-threads 1 --io-total 1T >/dev/null &
    local writer=$! holder
    # shellcheck disable=SC2064 # this process
    trap "kill -9 $writer 2>/dev/null || true" EXIT
    eventually is_locked
    holder=$(lock_holder)
    fails 1 'in use: another program' vofs mkfs "$image" --force
    fails 8 'in use: another program' vofs fsck "$image"
    equal "$(lock_holder)" "$holder"
    kill_daemon $writer
    vofs mkfs "$image" --force
    is_blocklisted "$holder"
    vofs fsck "$image"
}

test_kills_under_load_lose_nothing_synced() {
    start_on_ceph
    RANDOM=1
    local round pid
    for ((round = 0; round < ${KILLS:-6}; round++)); do
        pid=$(status_of pid)
        probe load mnt ledger &
        sleep "1.$((RANDOM % 10))"
        kill_daemon "$pid"
        wait $!
        if ((round % 3 == 0)); then
            vofs unmount mnt
            vofs fsck "$image"
        fi
        within 20 vofs mount "$image:id=writer" mnt
        vofs -C mnt txn abort --interrupted
        probe audit mnt ledger
    done
    note "$(probe audit mnt ledger)"
    finish_on_ceph
}

test_paused_writer_is_fenced_and_changes_nothing_when_it_wakes() {
    start_on_ceph
    put_synced() { echo "$1" >"$2" && sync "$2"; }
    put_synced first mnt/f
    local pid holder
    pid=$(status_of pid)
    holder=$(lock_holder)
    echo unsynced >mnt/g
    pause "$pid"
    mkdir second
    vofs mount "$image:id=writer" second
    is_blocklisted "$holder"
    equal "$(cat second/f)" first
    put_synced second second/f
    vofs unmount second
    rbd export --no-progress "$name" before
    kill -CONT "$pid"
    fails 1 'Input/output error|Read-only' put_synced stale mnt/f
    fails 1 'is unmounted, but' vofs unmount mnt
    rbd export --no-progress "$name" - | cmp before -
    vofs mount "$image" mnt
    equal "$(cat mnt/f)" second
    finish_on_ceph
}

test_paused_reader_is_fenced_and_does_not_read_under_the_writer() {
    mkdir tree mnt second
    noise $((4 * MIB)) >tree/f
    need_fuse
    vofs mkfs "$image" --size 64M --from tree
    vofs mount "$image" mnt -o ro
    local pid
    pid=$(status_of pid)
    pause "$pid"
    vofs mount "$image" second
    kill -CONT "$pid"
    fails 2 'Input/output error' cmp tree/f mnt/f
    cmp tree/f second/f
    vofs unmount second
    finish_on_ceph
}

test_one_of_several_that_race_for_a_dead_daemons_image_gets_it() {
    start_on_ceph
    kill_daemon
    vofs unmount mnt
    local racer
    for racer in a b c; do
        mkdir $racer
        { vofs mount "$image" $racer && echo $racer >>winners; } 2>>refusals &
    done
    wait
    cat refusals
    equal "$(wc -l <winners) $(grep -c "^vofs: $image: in use" refusals)" '1 2'
    echo won >"$(cat winners)/f"
    vofs unmount "$(cat winners)"
    vofs fsck "$image"
}

test_signals_reach_the_daemon_and_not_cephs_threads() {
    start_on_ceph
    echo unsynced >mnt/f
    local pid task threads=0 wanted=$((1 << 0 | 1 << 1 | 1 << 11 | 1 << 14)) # HUP, INT, USR2, TERM
    pid=$(status_of pid)
    for task in /proc/"$pid"/task/*; do
        grep -qE 'msgr|librbd|io_context|timer' "$task/comm" || continue
        equal $((0x$(sed -n 's/^SigBlk:.//p' "$task/status") & wanted)) $wanted
        threads=$((threads + 1))
    done
    at_most 3 $threads
    kill -TERM "$pid"
    eventually has_ended "$pid"
    equal "$(lock_holder)" ''
    vofs mount "$image" mnt
    equal "$(cat mnt/f)" unsynced
    finish_on_ceph
}

test_mistakes_are_explained() {
    local bad
    for bad in rbd: rbd:pool rbd:pool/ rbd:/x rbd:pool/x@snap rbd:pool/a/b rbd:pool/x:id= rbd:pool/x:y; do
        fails 1 'not of the form rbd:POOL/NAME' vofs mkfs $bad
    done
    vofs mkfs ./rbd:file --size 16M
    test -f rbd:file
    fails 1 'no such pool' vofs mkfs rbd:absent/x
    fails 8 'no such image' vofs fsck "$image"
    fails 1 'configuration cannot be read' env CEPH_CONF="$PWD/absent" vofs mkfs "$image"
    fails 1 'configuration cannot be read' vofs mkfs "$image:conf=$PWD/absent"
    fails 1 'cannot connect.* as client.stranger' vofs mkfs "$image:id=stranger"
    rbd create "$name" --size 16M --image-feature layering
    fails 1 "rbd feature enable $name exclusive-lock" vofs mkfs "$image"
    rbd feature enable "$name" exclusive-lock
    vofs mkfs "$image"
    fails 8 'may not lock it' vofs fsck "$image:id=viewer"
}

test_librbd_is_loaded_only_when_used() {
    mkdir broken
    touch broken/librbd.so.1 broken/librados.so.2
    export LD_LIBRARY_PATH=$PWD/broken
    start --size 16M
    finish
    fails 1 'library cannot be loaded.*librbd.so.1' vofs mkfs "$image"
    fails 1 'library cannot be loaded' vofs mount "$image" mnt
}

open_during_outages() {
    vofs mkfs "$image" --size 16M
    pause "$OSD_PID"
    within 25 fails 8 'OSDs do not answer' vofs fsck "$image"
    CEPH_ARGS=--rados_osd_op_timeout=1 within 7 fails 8 'OSDs do not answer' vofs fsck "$image"
    kill -CONT "$OSD_PID"
    vofs fsck "$image"
    pause "$MON_PID"
    within 15 fails 8 'no monitor.* answers' vofs fsck "$image"
    within 3 fails 124 '' timeout 1 vofs fsck "$image"
}

test_unreachable_cluster_gives_an_error_within_seconds() {
    in_own_cluster open_during_outages
}

sync_during_an_outage() {
    CEPH_ARGS=--rados_osd_op_timeout=5 start_on_ceph
    echo text >mnt/f
    sync mnt/f
    pause "$OSD_PID"
    { echo more >>mnt/f && sync mnt/f && touch acknowledged; } &
    sleep 12
    absent acknowledged
    kill -CONT "$OSD_PID"
    wait $!
    kill_daemon
    vofs mount "$image" mnt
    equal "$(xargs <mnt/f)" 'text more'
    finish_on_ceph
}

test_mount_waits_out_an_outage_and_acknowledges_nothing_meanwhile() {
    need_fuse
    in_own_cluster sync_during_an_outage
}

test_mirror_can_be_on_ceph_and_take_over() {
    need_fuse
    mkdir mnt
    vofs mirror keygen key
    vofs mkfs img --size 64M
    vofs mkfs "$image" --size 64M
    : >served
    vofs mirror serve "$image" --listen 127.0.0.1:0 --key key 2>served &
    server=$!
    trap 'kill -9 "$server" 2>/dev/null || true' EXIT
    eventually grep -q 'listening on' served
    vofs mount img mnt -o mirror_key=key,mirror_mode=strict,mirror_timeout=30 \
        -o "mirror=127.0.0.1:$(sed -n 's/.*, port //p' served)"
    head -c 3M /dev/urandom | tee noise >mnt/f
    vofs -C mnt snapshot create kept
    vofs unmount mnt
    kill "$server"
    wait "$server"
    vofs mirror promote "$image"
    vofs mount "$image" mnt
    cmp noise mnt/.vofs/snapshots/kept/f
    finish_on_ceph
}
