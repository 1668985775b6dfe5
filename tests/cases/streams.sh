# shellcheck shell=bash
# vofs send and vofs receive. tests/unit/streams.c has the random chains and the hostile streams.

# Prints all that a stream must keep of a tree: its manifest, every time, and where its holes are.
in_detail() (
    manifest "$1"
    cd "$1" || exit
    find . -printf '%p %A@ %C@ %n %b\n' | sort
    find . \( -type b -o -type c \) -print0 | sort -z | xargs -0r stat -c '%n %t %T'
    find . ! -type d -links +1 -printf '%i %p\0' | sort -z -k2 | awk -v RS='\0' '
        !($1 in group) { group[$1] = ++groups } { $1 = group[$1]; print }'
)

# same_in IMAGE SNAPSHOT...: the image is sound, and has these snapshots as the tree mnt has them.
# Its live tree is the last of them.
same_in() {
    local image=$1 name
    vofs fsck "$image" | grep -x "$image: clean"
    mkdir -p copy
    vofs mount "$image" copy
    for name in "${@:2}"; do
        diff -a <(in_detail "mnt/.vofs/snapshots/$name") <(in_detail "copy/.vofs/snapshots/$name")
        equal "$(time_of copy "$name")" "$(time_of mnt "$name")"
    done
    diff -a <(in_detail "mnt/.vofs/snapshots/$name") <(in_detail copy)
    vofs unmount copy
}

time_of() {
    vofs -C "$1" snapshot list --json | jq -er --arg name "$2" '.[] | select(.name == $name).created'
}

# keep SNAPSHOT [BASE]: makes the snapshot, and sends it to a file of its name.
# shellcheck disable=SC2094 # the snapshot is not the file
keep() {
    vofs -C mnt snapshot create "$1" >/dev/null
    vofs -C mnt send "$1" ${2:+--since "$2"} >"$1"
}

size_of() {
    stat -c %s "$1"
}

# put_noise FILE BLOCK: overwrites one block.
put_noise() {
    noise 4096 $(($2 + 77)) | dd of="$1" bs=4096 seek="$2" conv=notrunc status=none
}

# Makes a store with the streams mon and tue, and backup.img, which has mon.
start_with_two() {
    start
    mkdir mnt/dir
    noise 300000 >mnt/dir/file
    keep mon
    put_noise mnt/dir/file 3
    keep tue mon
    vofs receive backup.img <mon
}

# Prints the snapshots and the files of an image.
state_of() {
    mkdir -p copy
    vofs mount "$1" copy -o ro
    vofs -C copy snapshot list --json | jq -c 'map(.name)'
    in_detail copy
    vofs unmount copy
}

test_all_that_a_snapshot_has_arrives_and_can_come_back() {
    need_root
    start
    mkdir -p mnt/a/b/c mnt/empty mnt/gone/deep
    noise 1000000 >mnt/a/big
    echo small | tee mnt/a/b/small mnt/gone/deep/file >"mnt/$(printf 'odd\n\xff "name')"
    : >"mnt/$(printf %0255d 0)"
    put_noise mnt/sparse 5000
    truncate -s 50M mnt/sparse
    ln mnt/a/big mnt/a/b/c/link
    ln -s "$(printf %03000d 0)" mnt/long
    ln -s nowhere mnt/short
    mkfifo mnt/fifo
    mknod mnt/device c 300 70000
    chown -h 12:34 mnt/short mnt/a/b mnt/a/b/small
    chmod 4751 mnt/a/b/small
    setfattr -n user.long -v "0s$(noise 30000 | base64 -w0)" mnt/a/big
    setfattr -n user.empty mnt
    setfacl -m u:5:rw mnt/sparse
    setfacl -d -m g:6:rx mnt/a
    touch -d '1931-02-03 04:05:06.789' mnt/a/b/small
    exec 7>mnt/orphan
    noise "$MIB" 5 >&7
    rm mnt/orphan
    keep mon
    exec 7>&-
    at_most "$(size_of mon)" 1100000

    mv mnt/a/b mnt/b
    mv mnt/a mnt/b/c/a
    rm -r mnt/gone mnt/b/c/link
    ln mnt/b/small mnt/empty/second
    truncate -s 5000 mnt/b/c/a/big
    fallocate -p -o 0 -l 50M mnt/sparse
    setfattr -x user.long mnt/b/c/a/big
    chmod 600 mnt/sparse
    keep tue mon
    at_most "$(size_of tue)" 1000
    cat mon tue | vofs receive backup.img
    equal "$(stat -c %a backup.img)" 600
    same_in backup.img mon tue

    # The backup gives a new store, from which the increments go on.
    vofs -C backup.img send tue | vofs receive restored.img
    same_in restored.img tue
    vofs unmount mnt
    vofs mount restored.img mnt
    echo more >>mnt/b/small
    keep wed tue
    vofs receive backup.img <wed
    same_in backup.img tue wed
    finish
}

test_stream_costs_what_the_change_costs() {
    start
    mkdir mnt/dir
    noise $((4 * MIB)) >mnt/dir/file
    # The store has this text compressed, in whole chunks and in pieces of them.
    awk 'BEGIN { for (i = 0; i < 400000; i++) print "line", int(i / 999) }' >text
    dd if=text of=mnt/whole bs=1M status=none
    dd if=text of=mnt/pieces bs=10000 status=none
    keep mon
    at_most "$(size_of mon)" $((4 * MIB + 200000))
    put_noise mnt/dir/file 40
    keep tue mon
    at_most "$(size_of tue)" 4505
    mv mnt/dir/file mnt/dir/renamed
    mv mnt/dir mnt/moved
    keep wed tue
    at_most "$(size_of wed)" 500
    cp mnt/moved/renamed same
    put_noise same 7
    cp same mnt/moved/renamed
    keep thu wed
    at_most "$(size_of thu)" 4505
    cat mon tue wed thu | vofs receive backup.img
    same_in backup.img thu
    finish
}

test_tracked_directory_is_sent_with_its_placeholders() {
    mkdir -p mnt/dir mnt/build
    noise "$MIB" >mnt/dir/file
    echo left out >mnt/build/output
    start_tracked --exclude mnt/build
    keep mon 2>errors
    grep -A1 'outside the tree' errors | grep build
    mv mnt/dir mnt/moved
    put_noise mnt/moved/file 9
    keep tue mon
    at_most "$(size_of tue)" 4600
    cat mon tue | vofs receive backup.img
    vofs export backup.img out
    cmp mnt/moved/file out/moved/file
    equal "$(ls -A out/build)" ''
    local image
    image=$(status_of image)
    finish --partly
    fails 1 'store of a tracked directory' vofs receive "$image" <tue
}

test_bad_input_changes_nothing_and_leaves_no_image() {
    start_with_two
    state_of backup.img >before
    fails 1 'stream is empty' vofs receive new.img </dev/null
    fails 1 'not a stream' vofs receive new.img <<<'some text'
    fails 1 'an image, and not a stream' vofs receive new.img <backup.img
    fails 1 'cut short, after 200000 bytes' vofs receive new.img < <(head -c 200000 mon)
    fails 1 'first send the base' vofs receive new.img <tue
    fails 1 'first make it with' vofs receive new.img --passfile pass <mon
    absent new.img
    fails 1 'cut short' vofs receive backup.img < <(head -c -1 tue)
    fails 1 'is damaged' vofs receive backup.img < <(head -c 2000 tue; printf XY; tail -c +2003 tue)
    fails 1 'followed by bytes' vofs receive backup.img < <(cat tue; echo)
    fails 1 "already has the snapshot 'mon'" vofs receive backup.img <mon
    state_of backup.img | diff before -
    echo precious >other
    fails 1 'not a vofs image' vofs receive other <mon
    equal "$(cat other)" precious
    fails 1 'in use: it is mounted' vofs receive img <mon
    fails 1 'is a directory' vofs receive mnt <mon
    fails 1 'name the directory' vofs -C img send mon
    fails 1 '^vofs: sun: no such snapshot' vofs -C mnt send sun --since mon
    fails 1 '^vofs: sun: no such snapshot' vofs -C backup.img send mon --since sun
    fails 1 'No space left' bash -c 'vofs -C mnt send mon >/dev/full'

    # A series may be given again whole, and what is good before a failure stays.
    fails 1 "has the snapshots up to 'tue'" vofs receive backup.img < <(cat mon tue; head -c 99 tue)
    same_in backup.img mon tue
    finish
}

test_base_must_be_the_same_snapshot_and_the_tree_unchanged() {
    start_with_two
    keep wed tue
    fails 1 "lacks 'tue'.*newest is 'mon'" vofs receive backup.img <wed
    fails 1 'already has files' vofs receive backup.img < <(vofs -C mnt send wed)
    mkdir copy
    vofs mount backup.img copy
    echo mine >copy/dir/mine
    vofs unmount copy
    fails 1 "has changed since 'mon'.* at dir" vofs receive backup.img <tue
    vofs mount backup.img copy
    vofs -C copy rollback mon
    vofs unmount copy
    vofs receive backup.img <tue
    same_in backup.img mon tue
    fails 1 "send with --since its newest snapshot, 'tue'" \
        vofs receive backup.img < <(vofs -C mnt send wed --since mon)

    vofs -C mnt snapshot delete tue
    keep tue mon
    fails 1 "already has another snapshot.* named 'tue'" vofs receive backup.img <tue
    keep thu tue
    fails 1 'another snapshot of that name' vofs receive backup.img <thu
    vofs receive backup.img <wed
    finish
}

test_killed_receiver_leaves_nothing_and_a_small_image_grows() {
    start
    noise $((24 * MIB)) >mnt/file
    keep mon
    vofs mkfs small.img --size 16M
    mkfifo pipe
    local image
    for image in new.img small.img; do
        vofs receive $image <pipe &
        exec 7>pipe
        head -c $((20 * MIB)) mon >&7
        kill -9 $!
        wait $! || true
        exec 7>&-
    done
    absent new.img
    equal "$(vofs fsck small.img)" 'small.img: clean'
    equal "$(state_of small.img | grep -c 'mon\|file')" 0
    vofs receive small.img <mon
    same_in small.img mon
    finish
}

test_receive_that_fills_the_host_leaves_history_and_shelved_work() {
    need_root
    start_with_two
    mkdir host copy
    mount -t tmpfs -o size=40M tmpfs host
    cp --sparse=always backup.img host/img
    vofs mount host/img copy
    noise 100000 5 >draft
    fails 1 idea vofs -C copy run --name idea -- sh -c 'cp draft copy; false'
    noise 100000 6 >copy/local
    vofs -C copy rollback mon
    vofs unmount copy
    noise $((40 * MIB)) 7 >mnt/large
    keep wed mon
    fails 1 'no space left' vofs receive host/img <wed
    vofs mount host/img copy
    vofs -C copy txn reopen idea
    cmp draft copy/.vofs/txn/idea/draft
    vofs -C copy undo
    noise 100000 6 | cmp - copy/local
    vofs unmount copy
    umount host
    finish
}

test_stalled_reader_holds_nobody_up_and_a_deleted_snapshot_ends_the_send() {
    start
    noise $((8 * MIB)) >mnt/file
    keep mon
    vofs -C mnt send mon | head -c 10 >/dev/null || true
    mkfifo pipe
    vofs -C mnt send mon >pipe 2>errors &
    local sender=$! status=0
    exec 7<pipe
    head -c 100000 <&7 >begun
    echo written meanwhile >mnt/other
    vofs -C mnt snapshot delete mon
    fails 1 'cut short' vofs receive backup.img < <(cat begun - <&7)
    wait $sender || status=$?
    equal $status 1
    grep 'mon: was deleted meanwhile' errors
    absent backup.img
    finish
}

test_purge_ends_a_send_and_increments_go_on_after_it() {
    start
    noise $((8 * MIB)) >mnt/file
    noise 300000 7 >mnt/key
    echo a-secret-word | tee mnt/small >>mnt/key
    setfattr -n user.token -v a-secret-word mnt/key
    ln -s a-secret-word mnt/link
    keep mon
    vofs mkfs backup.img --size 64M
    vofs receive backup.img <mon
    echo more | tee -a mnt/key >>mnt/small
    mv mnt/link mnt/moved
    vofs -C mnt snapshot create tue
    rm mnt/key mnt/small mnt/moved

    mkfifo pipe
    vofs -C mnt send tue >pipe 2>errors &
    local sender=$! status=0
    exec 7<pipe
    head -c 100000 <&7 >begun
    vofs -C mnt purge --force key small link
    fails 1 'cut short' vofs receive other.img < <(cat begun - <&7)
    wait $sender || status=$?
    equal $status 1
    grep 'something was purged' errors

    vofs -C mnt send tue --since mon | vofs receive backup.img
    same_in backup.img tue
    keep wed tue
    vofs receive backup.img <wed
    tar -Scf raw.tar backup.img # grep would take minutes over the holes
    grep -aq a-secret-word raw.tar
    vofs mount backup.img copy
    vofs -C copy purge --force key small link
    vofs unmount copy
    tar -Scf raw.tar backup.img
    equal "$(grep -ac a-secret-word raw.tar)" 0
    keep thu wed
    vofs receive backup.img <thu
    same_in backup.img mon tue wed thu
    finish
}

test_damaged_file_fails_the_send_by_its_path() {
    start --size 64M --compress none --parity off
    mkdir mnt/dir
    { noise "$MIB" 1 && echo MARKER && noise "$MIB" 2; } >mnt/dir/hit
    vofs -C mnt snapshot create mon
    vofs unmount mnt
    put_noise img $(($(grep -aob -m 1 MARKER img | sed -n '1s/:.*//p') / 4096))
    fails 1 'mon: dir/hit is damaged' bash -c 'vofs -C img send mon >mon'
    vofs mount img mnt
    fails 1 'mon: dir/hit is damaged' bash -c 'vofs -C mnt send mon >mon'
    fails 1 'cut short' vofs receive backup.img <mon
}

test_terminals_and_encryption() {
    echo secret >pass
    need_fuse
    mkdir mnt
    vofs mkfs img --size 16M --encrypt --passfile pass
    cp img backup.img
    vofs mount img mnt --passfile pass
    echo text >mnt/file
    keep mon 2>errors
    grep 'encrypted, but the stream is not' errors
    fails 1 'no stream to a terminal' script -qec 'vofs -C mnt send mon' /dev/null
    fails 1 'is a terminal' script -qec 'vofs receive new.img' /dev/null
    fails 0 'received 1 files, 5 B' script -qec 'vofs receive backup.img --passfile pass <mon' /dev/null
    equal "$(vofs receive plain.img <mon 2>&1)" ''
    equal "$(vofs -C plain.img send mon 2>&1 >again)" ''
    cmp mon again
}

test_mirror_of_a_backup_takes_the_next_increment() {
    # shellcheck source=tests/cases/twins
    . "$SOURCE/tests/cases/twins"
    start_with_two
    finish
    rmdir mnt
    rm img
    prepare --size 32M
    vofs receive img <mon
    attach img
    check_twins
    vofs receive twin <tue
}

test_only_the_owner_may_send() {
    need_root
    need_fuse
    share_programs
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -o allow_other
    keep mon
    fails 1 'permission denied' setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups \
        vofs -C mnt send mon
    finish
}
