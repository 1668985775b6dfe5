# shellcheck shell=bash
# Full stores and full hosts, on a real mount.

# Writes noise until there is no more space, not even for one block.
fill() {
    fails 1 'No space left' probe fill "$1"
}

test_three_quarters_of_a_store_take_noise_and_df_is_honest() {
    start --size 1G
    local promised written
    promised=$(df -B1 --output=avail mnt | tail -n 1)
    fill mnt/f
    written=$(stat -c %s mnt/f)
    note "df offered $promised bytes, and $written went in"
    at_most $((768 * MIB)) "$written"
    at_most "$promised" "$written"
    at_most "$written" $((promised * 103 / 100))
    at_most "$(df -B1 --output=avail mnt | tail -n 1)" 16384
    sync mnt/f
    remount
    cmp mnt/f <(noise "$written")
    finish
}

test_each_way_out_of_a_full_store_works_and_writing_resumes() {
    start --size 32M
    resumes() { noise $((8 * MIB)) >mnt/again && rm mnt/again; }
    vofs -C mnt snapshot create empty

    fill mnt/f
    rm mnt/f
    resumes

    fill "$(vofs -C mnt txn begin work)/f"
    vofs -C mnt txn abort work
    resumes

    probe tree mnt/tree 300
    noise $((10 * MIB)) >mnt/held
    vofs -C mnt snapshot create holder
    fill mnt/f
    rm -r mnt/tree mnt/held
    fill mnt/g
    vofs -C mnt snapshot delete holder
    resumes

    fill mnt/h
    vofs -C mnt rollback empty
    resumes
    finish
}

test_write_that_finds_no_room_is_not_read_back() {
    start --size 32M
    noise "$MIB" | tee expected >mnt/f
    noise "$MIB" 2 >new
    vofs -C mnt snapshot create holder
    fill mnt/filler
    # Whole pages, and then a part of one at each end.
    local place
    for place in 'bs=128K' 'bs=100000 seek=3'; do
        cmp mnt/f expected
        # shellcheck disable=SC2086 # a list of words
        fails 1 'No space left' dd if=new of=mnt/f $place count=1 conv=notrunc
    done
    cmp mnt/f expected
    finish
}

# History is off, since a slow write would get into a restore point.
test_freed_space_returns_to_the_host() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -o history=off
    noise $((100 * MIB)) >mnt/f
    sync mnt/f
    at_most $((100 * MIB)) "$(host_bytes img)"
    rm mnt/f
    # Three open segments and three in reserve, of 4.1 MiB each, and the labels.
    eventually is_less_than $((26 * MIB)) host_bytes img
    finish
}

# start_on_host SIZE: as start, with the image on a small filesystem of its own.
start_on_host() {
    need_fuse
    need_root
    mkdir host mnt
    mount -t tmpfs -o "size=$1" tmpfs host
    vofs mkfs host/img
    vofs mount host/img mnt
}

fill_with_small_files() {
    mkdir mnt/small
    noise $((64 * MIB)) >source
    fails 1 'No space left' split -a 4 -b 30K source mnt/small/
}

test_full_host_takes_writes_as_soon_as_files_are_deleted() {
    start_on_host 60M
    for _ in 1 2 3; do
        fill_with_small_files
        rm -r mnt/small
    done
    vofs unmount mnt
    vofs fsck host/img
}

test_groomer_leaves_the_spares_of_a_full_host_for_deleting() {
    start_on_host 60M
    fill_with_small_files
    rm -r mnt/small
    fill_with_small_files
    fill host/other
    vofs unmount mnt
    fill host/more
    vofs mount host/img mnt
    sleep 3 # for the groomer
    rm -r mnt/small
    noise $((4 * MIB)) >mnt/f
    vofs unmount mnt
    vofs fsck host/img
}

test_full_host_loses_nothing_and_is_named() {
    start_on_host 48M
    noise $((16 * MIB)) >host/other
    fill mnt/f
    sync mnt/f
    local written
    written=$(stat -c %s mnt/f)
    [[ $(status_of last_message) == 'the host has no space'* ]]
    kill_daemon
    rm host/other
    vofs mount host/img mnt
    cmp mnt/f <(noise "$written")
    noise $((4 * MIB)) >mnt/g
    vofs unmount mnt
    vofs fsck host/img
}

test_files_can_be_deleted_to_relieve_a_full_host() {
    start_on_host 60M
    noise $((16 * MIB)) >mnt/kept
    vofs -C mnt txn begin work
    fill mnt/f
    fill host/other
    vofs unmount mnt
    fill host/more
    vofs mount host/img mnt
    rm mnt/f
    noise $((4 * MIB)) >mnt/g
    cmp mnt/kept <(noise $((16 * MIB)))
    vofs unmount mnt
    vofs fsck host/img
}

test_grown_store_keeps_its_files_and_takes_more() {
    start --size 32M
    fill mnt/f
    cp mnt/f expected
    vofs unmount mnt
    fails 1 'cannot shrink' vofs grow img --size 16M
    vofs grow img --size 128M
    vofs mount img mnt
    noise $((64 * MIB)) >mnt/g
    cmp expected mnt/f
    finish
}
