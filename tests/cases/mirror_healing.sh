# shellcheck shell=bash
# Damage that only the other side can make up for.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

is_sound_twin() {
    eventually is in-sync
    sync mnt
    kill -STOP "$server"
    cp twin glimpse
    kill -CONT "$server"
    rm -rf out
    vofs export glimpse out && cmp out/f mnt/f && cmp out/text mnt/text
}

test_data_beyond_parity_is_fetched_from_the_mirror_and_healed() {
    prepare --size 64M
    attach img
    noise $((8 * MIB)) >mnt/f
    seq 1000000 >mnt/text
    vofs unmount mnt
    vofs flash damage img --die 2 --force
    vofs flash damage img --die 3 --force
    fails 4 'f: .* KiB of data cannot be read' vofs fsck img
    attach img
    cmp mnt/f <(noise $((8 * MIB)))
    vofs -C mnt scrub
    vofs unmount mnt
    vofs fsck img
    stop_serving

    # Now the mirror is damaged, and heals from the active side.
    vofs flash damage twin --die 2 --force
    vofs flash damage twin --die 3 --force
    vofs flash age twin --endurance 0 --time 2d --force
    serve twin
    attach img
    eventually grep -q 'catches up anew' served
    eventually is_sound_twin
    vofs unmount mnt
    stop_serving
    vofs mount img mnt
    cmp mnt/text <(seq 1000000)
    finish
}

test_data_given_up_during_an_outage_is_fetched_afterwards() {
    prepare --size 64M
    attach img
    mkdir mnt/small
    for name in a b c d e f g h; do
        setfattr -n "user.$name" -v "0s$(noise 30000 | base64 -w 0)" mnt/small
    done
    noise 450000 | split -a 4 -b 300 - mnt/small/
    noise $((8 * MIB)) >mnt/f
    manifest mnt >expected
    vofs unmount mnt
    stop_serving
    local die
    # Destroy the first segment after that of mkfs, except for its checkpoint. Destroy the metadata
    # copies too, which lie at the far end.
    for die in 1 2 3 4; do vofs flash damage img --block 1:$die --force; done
    vofs flash damage img --run 5M --offset $((59 * MIB - 4096)) --force
    attach img
    fails 1 '^damaged: small/' vofs -C mnt scrub
    serve twin
    eventually is in-sync
    vofs -C mnt scrub
    equal "$(vofs -C mnt health --json | jq -r .verdict)" good
    remount
    manifest mnt | diff expected -
    finish
    stop_serving
}

test_healed_data_is_compressed_again() {
    prepare --size 64M
    attach img
    yes "$(seq 3000)" | head -c 120M >mnt/text || true
    local used
    used=$(status_of used_bytes)
    vofs unmount mnt
    vofs flash damage img --die 2 --force
    vofs flash damage img --die 3 --force
    attach img
    vofs -C mnt scrub
    at_most "$(status_of used_bytes)" $((used + 4096))
    finish
    stop_serving
}

# Files, a snapshot, an open transaction, and deletions that must not come undone.
populate() {
    mkdir mnt/small
    noise 300000 | split -a 4 -b 300 - mnt/small/
    noise $((12 * MIB)) >mnt/large
    seq 500000 >mnt/text
    vofs -C mnt snapshot create before
    rm mnt/small/aab*
    noise 9000 2 | dd of=mnt/large bs=1000 seek=3000 conv=notrunc status=none
    echo draft >"$(vofs -C mnt txn begin open)/draft"
    sync mnt
}

# ruin OFFSET LENGTH [OPTION...]: destroys that range, in MiB, of a store of 64 MiB, and also the
# metadata copies at its far end.
ruin() {
    vofs flash damage img --run "$2M" --offset "$1M" --force "${@:3}"
    vofs flash damage img --run 5M --offset $((59 * MIB - 4096)) --force "${@:3}"
    fails 1 'has lost records.*a mount with that fetches them' vofs mount img mnt "${@:3}"
}

# refill EXPECTED_PORTRAIT [MOUNT_OPTIONS]
refill() {
    attach img "${2:-}" 2>said
    grep -q 'has fetched [1-9][0-9]* records from its mirror' said || die "$(cat said)"
    portrait | diff "$1" -
}

test_lost_keys_are_fetched_even_with_the_identity_of_the_store() {
    prepare --size 64M
    attach img
    populate
    portrait >before
    vofs unmount mnt
    ruin 0 14
    fails 4 'it has a mirror' vofs fsck img
    refill before
    eventually is in-sync
    at_most "$(status_of mirror.last_resync_bytes)" 20000
    vofs -C mnt txn commit open
    vofs -C mnt gc
    check_twins
}

test_refill_after_a_crash_keeps_what_was_synced_without_the_mirror() {
    prepare --size 64M
    attach img history=off
    populate
    noise "$MIB" 3 >mnt/doomed
    sync mnt
    stop_serving
    noise $((8 * MIB)) 4 >mnt/alone
    rm mnt/doomed
    vofs -C mnt txn commit open
    portrait >before
    kill_daemon
    ruin 3 6
    cp img untouched
    fails 1 'cannot be fetched from the mirror at .*: Connection refused. Mount again' attach img
    cmp img untouched
    serve twin
    refill before
    check_twins
}

test_refill_is_declined_untouched_if_changes_that_only_the_store_had_are_lost() {
    prepare --size 64M
    attach img
    vofs unmount mnt
    vofs mount img mnt
    populate
    vofs unmount mnt
    ruin 9 6
    cp img untouched
    fails 1 'the mirror is behind.*mirror promote' attach img
    cmp img untouched
    fails 4 'data are lost' vofs fsck img --repair
    fails 1 'the mirror has work that the source lacks' attach img
    stop_serving
}

test_damaged_copy_gets_nothing_from_a_mirror_in_use_or_of_another_store() {
    prepare --size 64M
    attach img
    populate
    vofs unmount mnt
    cp img sound
    ruin 3 6
    cp img untouched
    attach sound
    mkdir other
    fails 1 'in use by a source' vofs mount img other -o "mirror=$host:$port,mirror_key=key"
    is in-sync
    vofs unmount mnt
    fails 1 'not known to be of this store' attach img
    cmp img untouched
    stop_serving
}

test_promoted_and_encrypted_store_is_refilled_from_its_former_source() {
    need_fuse
    mkdir mnt
    echo secret >pass
    vofs mirror keygen key
    vofs mkfs first --size 64M --encrypt --passfile pass
    vofs mkfs img --size 64M --encrypt --passfile pass
    serve img --passfile pass
    attach first passfile=pass
    populate
    vofs unmount mnt
    stop_serving
    vofs mirror promote img --passfile pass
    serve first --passfile pass
    attach img passfile=pass
    eventually is in-sync
    portrait >before
    vofs unmount mnt
    ruin 0 30 --passfile pass
    refill before passfile=pass
    equal "$(status_of mirror.epoch)" 2
    vofs unmount mnt
    vofs fsck img --passfile pass
    stop_serving
}

pages_of() {
    basenc --base16 -w 8192 "$1"
}

# wipe IMAGE: zeroes the pages that were last written between the image's copies "old" and "new".
wipe() {
    local first count
    pages_of "$1" | awk -v old=<(pages_of old) -v new=<(pages_of new) '
        { getline before <old; getline after <new }
        before "" != after && after "" == $0 { count++; next }
        count { print NR - 1 - count, count; count = 0 }' >runs
    while read -r first count; do
        dd if=/dev/zero of="$1" bs=4096 seek="$first" count="$count" conv=notrunc status=none
    done <runs
}

# salvage IMAGE: checks that "later/file" can be read both before a repair and after it.
salvage() {
    fails 1 'has lost records' vofs mount "$1" mnt
    vofs mount "$1" mnt -o salvage
    equal "$(cat mnt/later/file)" text
    vofs unmount mnt
    vofs fsck "$1" --repair || [[ $? = [14] ]] # the other files may be damaged
    vofs mount "$1" mnt
    equal "$(cat mnt/later/file)" text
    vofs unmount mnt
}

test_repaired_store_is_not_refilled_even_if_its_identity_was_lost() {
    prepare --size 64M
    attach img
    populate
    vofs unmount mnt
    ruin 0 14
    fails 4 'damaged' vofs fsck img --repair
    vofs flash damage img --run 2M --offset 0 --force
    vofs flash damage img --run 2M --offset 32M --force
    fails 1 'not known to have had a mirror' attach img
    stop_serving
}

test_refilled_store_that_loses_its_record_list_can_be_salvaged() {
    prepare --size 64M
    attach img
    populate
    vofs unmount mnt
    ruin 3 2
    cp img old
    attach img
    vofs unmount mnt
    cp img new
    attach img
    mkdir mnt/later
    echo text >mnt/later/file
    vofs unmount mnt
    stop_serving
    wipe img
    salvage img
}

test_store_that_loses_the_record_of_its_promotion_keeps_its_later_work() {
    prepare --size 64M
    attach img
    populate
    vofs unmount mnt
    stop_serving
    cp twin old
    vofs mirror promote twin
    cp twin new
    vofs mount twin mnt
    mkdir mnt/later
    echo text >mnt/later/file
    vofs unmount mnt
    wipe twin
    salvage twin
}
