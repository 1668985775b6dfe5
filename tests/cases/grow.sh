# shellcheck shell=bash
# Growing a store that is mounted, on request and by itself.

available() {
    df -B1 --output=avail "$1" | tail -n 1
}

test_mounted_store_grows_under_a_writer_and_keeps_all_through_a_kill() {
    local size writer
    need_fuse
    mkdir mnt
    echo secret >pass
    vofs mkfs img --size 32M --encrypt --passfile pass
    vofs mount img mnt --passfile pass
    fails 1 'No space left' probe fill mnt/f
    cp mnt/f expected
    fails 1 'cannot shrink' vofs grow mnt --size 16M
    fails 1 'GiB at most' vofs grow mnt --size 15T
    vofs grow img --size 128M
    noise $((48 * MIB)) 2 >mnt/g &
    writer=$!
    for size in {130..150..5}; do vofs grow mnt --size "${size}M"; done
    wait "$writer"
    equal "$(stat -c %s img)" $((150 * MIB))
    sync mnt/g
    kill_daemon
    vofs mount img mnt --passfile pass
    cmp expected mnt/f
    cmp mnt/g <(noise $((48 * MIB)) 2)
    vofs unmount mnt
    vofs fsck img --passfile pass
}

test_refusals_name_their_cause_and_change_nothing() {
    start --size 32M
    mkdir plain
    fails 1 'plain: ' vofs grow plain --size 64M
    prlimit --pid "$(status_of pid)" --fsize=$((40 * MIB)):
    fails 1 'the host cannot hold' vofs grow mnt --size 64M
    echo text >mnt/f
    mv img moved
    fails 1 'in use: if it is mounted, name the directory' vofs grow moved --size 64M
    mv moved img
    vofs unmount mnt
    vofs mount img mnt -o ro
    fails 1 'mounted read-only' vofs grow img --size 64M
    finish
    equal "$(stat -c %s img)" $((32 * MIB))
    fails 2 'does not go with a mirror' vofs mount img mnt -o grow,mirror=127.0.0.1:1,mirror_key=k
}

test_option_grows_the_image_and_keeps_history() {
    need_fuse
    mkdir mnt
    vofs mkfs img --size 16M
    vofs mount img mnt -o grow
    at_most $((200 * MIB)) "$(available mnt)"
    fallocate -l 100M mnt/allocated
    noise $((30 * MIB)) >mnt/f
    vofs -C mnt txn begin delete >/dev/null
    rm mnt/.vofs/txn/delete/f
    vofs -C mnt txn commit delete
    noise $((60 * MIB)) 2 >mnt/g
    vofs -C mnt restore "$PWD/mnt/f"
    cmp mnt/f <(noise $((30 * MIB)))
    cmp mnt/g <(noise $((60 * MIB)) 2)
    finish
}

# Prints how often all threads of the processes have gone to sleep or were preempted.
count_switches() {
    local pid
    for pid; do cat /proc/"$pid"/task/*/status; done | awk '/ctxt_switches/ { sum += $2 } END { print sum }'
}

# The pause is longer than any delay of the daemon's but that of a restore point.
stay_asleep() {
    local before
    before=$(count_switches "$@")
    sleep 2.5
    [ "$(count_switches "$@")" = "$before" ]
}

# Before its image is touched, the daemon is asleep, so only the host can tell it of the change.
test_idle_daemon_does_not_wake_but_notices_what_happens_to_its_image() {
    local daemons=() name
    need_fuse
    for name in deleted overwritten; do
        mkdir $name
        vofs mkfs $name.img --size 16M
        vofsd -f $name.img $name -o grow 2>$name.log &
        daemons+=($!)
        eventually mountpoint -q $name
    done
    eventually stay_asleep "${daemons[@]}"
    rm deleted.img
    truncate -s 1M overwritten.img
    for name in deleted overwritten; do
        eventually grep -q "image was $name" $name.log
        fails 1 "the image was $name" vofs unmount --force $name
    done
}
