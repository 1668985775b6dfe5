# shellcheck shell=bash
# Every later release must open, with nothing missing, what an earlier one has stored.

# shellcheck source=tests/images/lib
. "$SOURCE/tests/images/lib"

# unpack FORMAT NAME [FILE]
unpack() {
    mkdir unpacked
    tar -C unpacked --no-same-owner -xf "$SOURCE/tests/images/$1/$2.tar.xz"
    mv unpacked/img "${3:-img}"
    rmdir unpacked
}

# reads_whole FORMAT NAME
reads_whole() {
    need_fuse
    mkdir mnt
    unpack "$1" "$2"
    choose_unlock "$2"
    describe | diff -a "$SOURCE/tests/images/$1/$2.manifest" -
    vofs fsck img "${unlock[@]}"
    sed '/^== history/,$d' "$SOURCE/tests/images/$1/$2.manifest" >views
}

# The image recovers from its crash, and has the same content after the groomer has been through it.
goes_on() {
    vofs mount img mnt "${unlock[@]}"
    describe_views | diff -a views -
    equal "$(vofs -C mnt txn list --json | jq -r '.[].state')" interrupted
    vofs -C mnt gc --history
    vofs unmount mnt
    vofs mount img mnt "${unlock[@]}"
    describe_views | diff -a views -
    vofs -C mnt rollback 'first one'
    cmp mnt/noise <(noise 20000)
    noise $((4 * MIB)) >mnt/new
    vofs unmount mnt
    vofs fsck img "${unlock[@]}"
}

test_plain_image_of_format_1() {
    reads_whole 1 plain
    goes_on
}

test_encrypted_image_of_format_1() {
    reads_whole 1 encrypted
    goes_on
}

test_mirror_of_format_1_takes_over() {
    reads_whole 1 mirror
    vofs mirror promote img
    goes_on
}

test_mirror_of_format_1_follows_its_source_without_a_new_copy() {
    # shellcheck source=tests/cases/twins
    . "$SOURCE/tests/cases/twins"
    need_fuse
    mkdir mnt
    unpack 1 plain
    unpack 1 mirror twin
    vofs mirror keygen key
    serve twin
    attach img
    eventually is in-sync
    at_most "$(status_of mirror.last_resync_bytes)" 10000
    check_twins
}

test_streams_of_version_1() {
    need_fuse
    mkdir mnt
    vofs receive img <"$SOURCE/tests/images/streams/1.stream"
    vofs mount img mnt
    describe_snapshots | diff -a "$SOURCE/tests/images/streams/1.manifest" -
    finish
}
