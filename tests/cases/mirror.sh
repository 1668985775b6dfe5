# shellcheck shell=bash
# The mirror, with real processes on loopback and between network namespaces.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

test_store_in_use_is_copied_with_all_its_views_and_the_copy_takes_over() {
    need_fuse
    mkdir mnt
    vofs mirror keygen key
    vofs mkfs img --size 128M
    vofs mkfs twin --size 1G
    vofs mount img mnt
    probe tree mnt/tree 1000
    noise $((20 * MIB)) >mnt/big
    vofs -C mnt snapshot create before
    echo unfinished >"$(vofs -C mnt txn begin open)/f"
    vofs -C mnt run -- rm -r mnt/tree
    vofs unmount mnt
    serve twin
    kill -STOP "$server"
    attach img mirror_timeout=1
    is degraded
    probe overwrite mnt/big 3000 1 &
    kill -CONT "$server"
    wait $!
    eventually is in-sync
    echo late >mnt/late
    vofs -C mnt log --json | jq -c 'map(select(.cause == "commit"))' >commits
    fails 1 'in use' vofs mirror promote twin
    check_twins
    vofs mount twin mnt
    vofs -C mnt log --json | jq -c 'map(select(.cause == "commit"))' | diff commits -
    vofs -C mnt txn commit open
    vofs -C mnt rollback before
    vofs -C mnt gc
    remount
    cmp mnt/big <(noise $((20 * MIB)))
    vofs unmount mnt
    vofs fsck twin
}

# The audit runs on a promoted copy of the mirror, taken before the source can catch the mirror up.
test_kills_of_either_side_lose_nothing_that_strict_mode_acknowledged() {
    prepare --size 64M
    RANDOM=1
    local round pid
    for ((round = 0; round < ${KILLS:-12}; round++)); do
        attach img mirror_mode=strict
        vofs -C mnt txn abort --interrupted
        pid=$(status_of pid)
        probe load mnt ledger &
        sleep "0.$((RANDOM % 6))$((RANDOM % 10))"
        if ((round % 2)); then
            kill_server
            sleep 0.1
            kill_daemon "$pid"
        else
            kill_daemon "$pid"
            kill_server
        fi
        wait $!
        vofs unmount mnt
        cp twin promoted
        vofs mirror promote promoted
        vofs mount promoted mnt
        probe audit mnt ledger
        vofs unmount mnt
        vofs fsck promoted
        serve twin
    done
    attach img
    note "$(probe audit mnt ledger)"
    check_twins
}

test_mirror_that_is_killed_under_load_comes_back_by_itself() {
    prepare --size 64M
    attach img
    RANDOM=2
    local pid loader
    pid=$(status_of pid)
    probe load mnt ledger &
    loader=$!
    for _ in 1 2 3 4 5; do
        sleep "0.$((RANDOM % 10))"
        kill_server
        serve twin
    done
    eventually is in-sync
    kill_daemon "$pid"
    wait "$loader"
    stop_serving
    vofs mirror promote twin
    vofs mount twin mnt
    probe audit mnt ledger
    vofs unmount mnt
    vofs fsck twin
}

test_catch_up_sends_only_what_is_still_held_and_brings_deletes_and_rollbacks() {
    prepare --size 1G
    attach img history=off
    noise $((100 * MIB)) >mnt/cold
    noise $((10 * MIB)) >mnt/hot
    probe tree mnt/doomed 2000
    vofs -C mnt snapshot create point
    echo undone >mnt/undone
    echo kept >"$(vofs -C mnt txn begin kept)/kept"
    echo lost >"$(vofs -C mnt txn begin lost)/lost"
    local grooms seed=1
    for grooms in false true; do
        stop_serving
        eventually is degraded
        [[ $(status_of last_message) == 'degraded, going on alone'* ]]
        for _ in {1..12}; do
            noise $((10 * MIB)) $((++seed)) | dd of=mnt/hot bs=1M conv=notrunc,fsync status=none
        done
        if $grooms; then
            vofs -C mnt rollback point
            vofs -C mnt snapshot delete point
            rm -r mnt/doomed
            noise $((10 * MIB)) 99 >mnt/hot
            vofs -C mnt txn commit kept
            vofs -C mnt txn abort lost
            vofs -C mnt gc --history
            vofs unmount mnt
            attach img history=off
        fi
        serve twin
        eventually is in-sync
        note "$(status_of mirror.last_resync_bytes) bytes"
        at_most $((10 * MIB)) "$(status_of mirror.last_resync_bytes)"
        at_most "$(status_of mirror.last_resync_bytes)" $((11 * MIB))
    done
    check_twins
}

test_strict_mode_fails_a_sync_on_one_copy_and_a_stalled_mirror_takes_bounded_memory() {
    prepare --size 1G
    attach img mirror_mode=strict,mirror_timeout=2
    local pid
    pid=$(status_of pid)
    kill -STOP "$server"
    noise $((400 * MIB)) >mnt/f
    is degraded
    [[ $TEST_CC == *sanitize* ]] || at_most "$(awk '/^VmHWM/ { print $2 }' "/proc/$pid/status")" 100000
    fails 1 'Input/output error' sync mnt/f
    fails 1 'mirror has failed' vofs -C mnt snapshot create s
    truncate -s 1M mnt/f
    vofs -C mnt snapshot delete s || true
    vofs -C mnt gc --history || true
    kill -CONT "$server"
    eventually is in-sync
    sync mnt/f
    check_twins
}

test_link_that_is_cut_between_two_hosts_degrades_and_heals() {
    need_root
    need_fuse
    local near far
    mkdir mnt
    vofs mirror keygen key
    vofs mkfs img --size 64M
    vofs mkfs twin --size 64M
    # The network namespaces last as long as these files are mounted.
    touch near far
    unshare --net="$PWD/near" true
    unshare --net="$PWD/far" true
    near=(nsenter "--net=$PWD/near") far=(nsenter "--net=$PWD/far")
    beside=("${far[@]}") host=192.0.2.2
    "${near[@]}" ip link add wire type veth peer name wire netns "$PWD/far"
    "${near[@]}" ip address add 192.0.2.1/24 dev wire
    "${far[@]}" ip address add $host/24 dev wire
    "${near[@]}" ip link set wire up
    "${far[@]}" ip link set wire up
    serve twin
    "${near[@]}" vofs mount img mnt -o "mirror=$host:$port,mirror_key=key,mirror_timeout=2"
    local round writer
    for round in 1 2; do
        eventually is in-sync
        probe tree "mnt/tree$round" 2000 &
        writer=$!
        "${far[@]}" ip link set wire down
        sync mnt
        wait "$writer"
        vofs -C mnt snapshot create "alone$round"
        is degraded
        "${far[@]}" ip link set wire up
    done
    check_twins
    umount near far
}

test_old_active_side_is_fenced_and_rejoins_with_force_only_if_it_has_more() {
    prepare --size 32M
    attach img
    echo shared >mnt/shared
    vofs unmount mnt
    stop_serving
    fails 1 'is a mirror.*promote' vofs mount twin mnt
    fails 1 'is no mirror' vofs mirror promote img
    vofs mirror promote twin | grep 'epoch 2'
    serve twin
    cp twin before
    fails 1 'epoch 1, and another has taken over' attach img
    stop_serving
    cmp twin before

    cp img stray
    vofs mount stray mnt
    echo stray >mnt/stray
    vofs unmount mnt
    cp stray before
    serve stray
    fails 1 'has work .*--force' attach twin
    wait "$server" || grep 'has work .*--force' served
    cmp stray before
    serve stray --force
    attach twin
    is in-sync
    vofs unmount mnt
    stop_serving
    vofs export stray out
    equal "$(ls out)" shared

    mv twin promoted
    mv img twin
    mv promoted img
    serve twin
    attach img
    equal "$(status_of mirror.epoch)" 2
    echo later >mnt/later
    check_twins
}

test_work_of_which_gc_leaves_no_record_also_needs_force() {
    prepare --size 32M
    attach img
    echo old >mnt/f
    vofs -C mnt snapshot create old
    echo new >mnt/f
    vofs -C mnt snapshot create new
    vofs -C mnt txn begin empty
    vofs unmount mnt
    stop_serving
    vofs mirror promote twin
    local work
    for work in 'snapshot delete old' 'txn abort empty' 'txn commit empty' 'rollback old' \
        'gc --history' gc; do
        cp img stray
        vofs mount stray mnt
        xargs vofs -C mnt <<<"$work"
        vofs -C mnt gc
        vofs unmount mnt
        serve stray
        if [ "$work" = gc ]; then
            attach twin
        else
            fails 1 'has work .*--force' attach twin
            wait "$server" || grep 'has work .*--force' served
        fi
    done
    is in-sync
}

test_old_active_side_that_only_tidied_up_rejoins_without_force() {
    prepare --size 32M
    attach img
    echo scratch >mnt/f
    exec 3<mnt/f
    rm mnt/f
    sync mnt
    kill_daemon
    exec 3<&-
    vofs unmount mnt
    stop_serving
    vofs mirror promote twin
    vofs mount img mnt
    vofs unmount mnt
    serve img
    attach twin
    is in-sync
}

test_other_stores_old_copies_and_plain_mirrors_of_secrets_are_refused_untouched() {
    prepare --size 16M
    attach img
    echo early >mnt/f
    sync mnt/f
    cp img backup
    echo late >mnt/f
    sync mnt/f
    sleep 0.5 # time for the mirror to learn that this is durable
    kill_daemon
    vofs unmount mnt
    stop_serving

    cp twin before
    serve twin
    vofs mkfs other --size 16M
    fails 1 'belongs to another store' attach other
    fails 1 'older copy.*--force' attach backup
    stop_serving
    cmp twin before

    mkdir tree
    touch tree/f
    vofs mkfs used --size 16M --from tree
    noise "$MIB" >junk
    cksum used junk >sums
    fails 1 'holds a store of its own' vofs mirror serve used --listen "$host:0" --key key --force
    fails 1 'not a vofs image' vofs mirror serve junk --listen "$host:0" --key key
    cksum used junk | diff sums -

    echo pass >pass
    vofs mkfs secret --size 16M --encrypt --passfile pass --compress none
    vofs mkfs wide --size 1G
    vofs mkfs twin --size 16M --force
    cp twin before
    serve twin
    fails 1 'encrypted and the mirror is not' attach secret passfile=pass
    fails 1 'too small' attach wide
    stop_serving
    cmp twin before
    echo other >pass2
    vofs mkfs twin --size 16M --force --encrypt --passfile pass2
    serve twin --passfile pass2
    attach secret passfile=pass
    echo TELLTALE >mnt/TELLTALE
    vofs unmount mnt
    stop_serving
    fails 1 '^0$' grep -ac TELLTALE twin
    vofs export twin out --passfile pass2
    equal "$(cat out/TELLTALE)" TELLTALE
}

test_catch_up_that_does_not_fit_keeps_the_old_state_until_it_is_forced() {
    prepare --size 32M
    attach img history=off
    noise $((13 * MIB)) 1 >mnt/f
    sync mnt/f
    stop_serving
    noise $((13 * MIB)) 2 >mnt/f
    serve twin
    eventually grep -q 'does not fit.*--force' served
    stop_serving
    vofs export twin out
    cmp out/f <(noise $((13 * MIB)) 1)
    serve twin --force
    check_twins
}

test_smaller_mirror_that_has_filled_up_can_delete_once_promoted() {
    need_fuse
    mkdir mnt
    vofs mirror keygen key
    vofs mkfs img --size 64M
    vofs mkfs twin --size 16M
    serve twin
    attach img
    noise $((12 * MIB)) | split -a 4 -b 3K - mnt/
    sync mnt
    [[ $(status_of last_message) == *'the mirror is full'* ]]
    vofs unmount mnt
    stop_serving
    vofs mirror promote twin
    vofs mount twin mnt
    fails 1 'No space' touch mnt/new
    rm mnt/*
    noise "$MIB" >mnt/new
    vofs unmount mnt
    vofs fsck twin
}

test_strangers_change_nothing_and_hold_nobody_up() {
    prepare --size 16M
    cp twin before
    local fd
    for _ in {1..200}; do
        exec {fd}<>"/dev/tcp/$host/$port"
    done
    printf vofs >&"$fd"
    noise 100000 >"/dev/tcp/$host/$port" || true
    vofs mirror keygen wrong
    fails 1 'different keys' vofs mount img mnt -o "mirror=$host:$port,mirror_key=wrong"
    cmp twin before
    attach img mirror_mode=strict
    mkdir second
    vofs mkfs other --size 16M
    fails 1 'different keys' vofs mount other second -o "mirror=$host:$port,mirror_key=wrong"
    echo text >mnt/f
    sync mnt/f
    equal "$(grep -c 'catching up' served)" 1
    check_twins
}

test_keys_and_addresses_are_checked_and_read_as_people_save_them() {
    prepare --size 16M
    equal "$(stat -c %a key)" 600
    cp key before
    fails 1 'never overwritten' vofs mirror keygen key
    cmp key before
    fails 2 'needs --listen' vofs mirror serve img --key key
    fails 2 'not an address' vofs mirror serve img --key key --listen :7070
    fails 2 'not an address' vofs mirror serve img --key key --listen "$host:70000"
    fails 1 'in use' vofs mirror serve img --key key --listen "$host:$port"
    fails 2 'needs mirror_key' vofs mount img mnt -o "mirror=$host:$port"
    fails 2 'needs mirror=' vofs mount img mnt -o mirror_mode=strict
    fails 2 'takes HOST:PORT' vofs mount img mnt -o "mirror=$host,mirror_key=key"
    fails 2 'strict or default' attach img mirror_mode=lax
    echo short >bad
    fails 1 '64 hexadecimal digits' attach img mirror_key=bad
    tr -d '\n' <key >bare
    { printf '\xef\xbb\xbf' && sed 's/$/\r/' key; } >windows
    iconv -t UTF-16 key >wide
    local file
    for file in bare windows wide /dev/fd/5; do
        attach img "mirror_key=$file" 5<key
        is in-sync
        vofs unmount mnt
    done
    stop_serving
}

test_parts_beside_live_edits_reach_the_mirror_with_their_base() {
    prepare --size 64M
    attach img
    echo 1 | tee mnt/{a,b,rest}
    local work name
    work=$(vofs -C mnt txn begin t)
    echo 2 | tee "$work"/{a,b,new,rest}
    for name in a new b; do
        (cd mnt && vofs txn commit t -- $name)
        echo $name >>mnt/live
        vofs -C mnt snapshot create after-$name
    done
    echo 3 >mnt/a
    vofs -C mnt gc
    check_twins
    vofs mount twin mnt
    equal "$(vofs -C mnt diff t | xargs)" 'M rest'
    vofs -C mnt txn commit t
    equal "$(cat mnt/{a,b,new,rest,live} | xargs)" '3 2 2 2 a new b'
    vofs unmount mnt
    vofs fsck twin
}
