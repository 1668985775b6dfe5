# shellcheck shell=bash
# vofs purge and the wipe: what goes, what stays, and what is left in the raw image.
# These tests also run on a tracked directory.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

readonly SECRET=sk-live-7Hq2Zr9XvKp4

# copies_in IMAGE: counts the places that have the secret. tar skips the holes.
copies_in() {
    tar -Shcf raw.tar --warning=no-file-changed "$1" 2>/dev/null || [ $? = 1 ]
    grep -ac $SECRET raw.tar || [ $? = 1 ]
}

has_secret() {
    [ "$(copies_in "$1")" -gt 0 ] || die "the secret cannot be found in $1 to begin with"
}

# secret_amid BYTES: noise around the secret, in a text that LZ4 keeps whole.
secret_amid() {
    noise "$1" 1
    echo $SECRET
    head -c 20000 /dev/zero | tr '\0' x
    noise "$1" 2
}

# Stores the secret in every way that a file can hold it, in several views, among files that stay.
plant_secrets() {
    mkdir mnt/keys mnt/kept
    noise $((2 * MIB)) 3 >mnt/kept/before
    echo "KEY=$SECRET" >mnt/keys/inline
    secret_amid 300000 >mnt/keys/chunked
    secret_amid 5000 >mnt/keys/overwritten
    ln -s $SECRET mnt/keys/link
    setfattr -n user.key -v $SECRET mnt/keys mnt/keys/inline
    echo small >mnt/kept/small
    setfattr -n user.note -v stays mnt/kept/small
    vofs -C mnt snapshot create one
    noise 4096 4 | dd of=mnt/keys/overwritten bs=4096 seek=1 conv=notrunc status=none
    echo "NEW=$SECRET" >mnt/keys/new
    mv mnt/keys/new mnt/keys/inline
    noise $((3 * MIB)) 5 >mnt/kept/after
    vofs -C mnt snapshot create two
    echo "OPEN=$SECRET" >>"$(vofs -C mnt txn begin open)/keys/inline"
    fails 1 shelved vofs -C mnt run --name failed -- sh -c 'cat mnt/keys/inline >mnt/keys/copy; false'
    rm -r mnt/keys
    vofs -C mnt snapshot create three
    manifest mnt/kept >kept
}

check_purged() {
    local view
    for view in "$CONTROL"/{snapshots/{one,two},txn/open}; do
        equal "$(cat "$view"/keys/{inline,chunked,overwritten}) $(readlink "$view/keys/link")" ' purged'
        equal "$(getfattr -d "$view/keys" "$view/keys/inline")" ''
        equal "$(getfattr --only-values -n user.note "$view/kept/small")" stays
        cmp "$view/kept/before" mnt/kept/before
    done
    fails 1 '^$' grep -rl $SECRET "$CONTROL"/{snapshots,txn,versions}
    manifest mnt/kept | diff kept -
    manifest "$CONTROL/snapshots/three/kept" | diff kept -
}

# purge_all IMAGE: the second look at the files also shows that the kernel has dropped them.
purge_all() {
    plant_secrets
    has_secret "$1"
    grep -rq $SECRET "$CONTROL/snapshots/one"
    cat "$CONTROL"/snapshots/*/keys/{inline,chunked} >/dev/null 2>&1 || true
    vofs -C mnt log --json | jq -c 'map(.version)' >points
    vofs purge mnt/keys --force >/dev/null
    equal "$(copies_in "$1")" 0
    check_purged
    vofs -C mnt log --json | jq -c 'map(.version)' | diff points -
}

test_no_byte_is_left_in_any_view_or_in_the_image() {
    start
    purge_all img
    remount
    check_purged
    vofs -C mnt txn reopen failed
    equal "$(wc -c <"$CONTROL/txn/failed/keys/copy")" 0
    vofs -C mnt rollback two
    equal "$(stat -c '%s %b' mnt/keys/chunked)" '0 0'
    finish
}

test_without_compression() { # mount only
    start --compress none
    purge_all img
    finish
}

test_on_a_block_device() { # mount only
    need_fuse
    need_root
    mkdir mnt
    truncate -s 64M disk
    device=$(losetup -f --show disk)
    trap 'losetup -d "$device"' EXIT
    vofs mkfs "$device"
    vofs mount "$device" mnt
    purge_all disk
    vofs unmount mnt
    vofs fsck "$device"
}

test_names_modes_and_times_stay() {
    start
    echo $SECRET >mnt/key
    chmod 640 mnt/key
    vofs -C mnt snapshot create one
    local before
    before=$(stat -c '%a %u %y %z %h' "$CONTROL/snapshots/one/key")
    rm mnt/key
    vofs purge mnt/key --force
    equal "$(stat -c '%a %u %y %z %h' "$CONTROL/snapshots/one/key")" "$before"
}

test_renames_and_links_are_followed_and_listed() {
    start
    mkdir mnt/d
    echo $SECRET >mnt/draft
    echo other >mnt/other
    vofs -C mnt snapshot create one
    mv mnt/draft mnt/key
    ln mnt/key mnt/d/link
    vofs -C mnt snapshot create two
    fails 1 'key: is in the live tree.*delete it first' vofs purge mnt/key --force
    rm mnt/key
    fails 1 'd/link: is the same file.*nothing was purged' vofs purge mnt/key --force
    cp mnt/d/link copy
    rm mnt/d/link
    equal "$(vofs purge mnt/key --dry-run --json | jq -c '[(.paths | map([.path, .size, .other_name])), .snapshots]')" \
        '[[["d/link",21,true],["draft",21,true],["key",21,false]],["one","two"]]'
    cmp copy "$CONTROL/snapshots/one/draft"
    fails 0 'draft \(another name' vofs purge mnt/key --force
    equal "$(cat "$CONTROL"/snapshots/{one/draft,two/d/link,one/other})" other
    equal "$(copies_in img)" 0
    finish
}

# sed -i saves as editors do, with a new inode.
test_editors_saves_under_other_names_are_followed() {
    start
    mkdir mnt/d
    echo $SECRET >mnt/d/draft
    vofs -C mnt snapshot create one
    rm "$(vofs -C mnt txn begin deletes)/d/draft"
    sed -i 's/$/ two/' "$(vofs -C mnt txn begin edits)/d/draft" mnt/d/draft
    vofs -C mnt snapshot create two
    mv mnt/d mnt/e
    sed -i 's/$/ three/' mnt/e/draft
    vofs -C mnt snapshot create three
    mv mnt/e/draft mnt/key
    vofs -C mnt snapshot create four
    mv mnt/key mnt/old
    vofs -C mnt snapshot create five
    sed -i 's/$/ six/' mnt/old
    vofs -C mnt snapshot create six
    rm mnt/old
    equal "$(vofs purge mnt/key --force --json | jq -r '.paths | map(.path) | join(" ")')" 'd/draft e/draft key old'
    equal "$(copies_in img)" 0
    finish
}

test_other_files_that_had_one_of_its_names_stay() {
    start
    echo moved away >mnt/draft
    echo overwritten >mnt/target
    vofs -C mnt snapshot create one
    mv mnt/draft mnt/notes
    echo $SECRET >mnt/draft
    vofs -C mnt snapshot create two
    mv mnt/draft mnt/key
    rm mnt/notes
    vofs -C mnt snapshot create three
    mv mnt/key mnt/target
    vofs -C mnt snapshot create four
    fails 1 'target: is the same file.*move it out of the tree' vofs purge mnt/key --force
    mv mnt/target aside
    vofs purge mnt/key --force
    equal "$(cat "$CONTROL"/snapshots/one/{draft,target}) $(copies_in img)" $'moved away\noverwritten 0'
    mv aside mnt/target
    finish
}

test_saves_that_lead_to_a_live_file_stay() { # mount only
    start
    echo $SECRET >mnt/key
    vofs -C mnt snapshot create one
    mv mnt/key mnt/config
    vofs -C mnt snapshot create two
    sed -i 's/.*/cleaned/' mnt/config
    vofs -C mnt snapshot create three
    sed -i 's/$/ again/' mnt/config
    vofs purge mnt/key --force
    equal "$(cat "$CONTROL"/snapshots/{two,three}/config mnt/config) $(copies_in img)" $'cleaned\ncleaned again 0'
}

test_it_asks_and_only_yes_erases() {
    start
    echo $SECRET >mnt/key
    vofs -C mnt snapshot create one
    rm mnt/key
    fails 1 'nothing was purged' setsid -w vofs purge mnt/key </dev/null
    fails 1 '' answer_on_terminal 'vofs purge mnt/key' n
    grep -q 'in the snapshot one' screen
    equal "$(cat "$CONTROL/snapshots/one/key")" $SECRET
    answer_on_terminal 'vofs purge mnt/key' y
    equal "$(copies_in img)" 0
}

test_file_that_came_after_the_list_is_not_erased_unseen() {
    start
    echo $SECRET >mnt/key
    vofs -C mnt snapshot create one
    rm mnt/key
    mkfifo answer
    setsid -w vofs purge mnt/key <answer 2>asked &
    exec 3>answer
    eventually grep -qF '[y/N]' asked
    echo newer >mnt/key
    vofs -C mnt snapshot create two
    rm mnt/key
    echo y >&3
    if wait $!; then die "it goes ahead"; fi
    grep -q 'have had other files since' asked
    equal "$(cat "$CONTROL"/snapshots/{one,two}/key)" "$SECRET"$'\n'newer
}

test_mistyped_path_is_refused_and_a_glob_counts_only_if_no_file_is_so_named() {
    start
    mkdir -p mnt/'[ab]' mnt/a mnt/deep/er
    echo $SECRET | tee mnt/'[ab]'/key mnt/deep/er/one.env >mnt/two.env
    echo stays >mnt/a/key
    vofs -C mnt snapshot create one
    rm -r mnt/*
    fails 1 'a/kye: is in no snapshot' vofs purge mnt/two.env mnt/a/kye --force
    fails 1 'is in no snapshot' vofs purge 'mnt/*.pem' --force
    fails 1 'is in the live tree' vofs purge mnt --force
    equal "$(cat "$CONTROL/snapshots/one/two.env")" $SECRET
    vofs purge 'mnt/[ab]/key' 'mnt/*.env' --force
    equal "$(cat "$CONTROL/snapshots/one/a/key") $(copies_in img)" 'stays 0'
}

test_file_that_no_view_has_seen() { # mount only
    start
    echo $SECRET >mnt/key
    sync mnt/key
    rm mnt/key
    has_secret img
    fails 0 'has any content of it' vofs purge mnt/key </dev/null
    equal "$(copies_in img)" 0
}

test_open_files() { # mount only
    start
    mkdir mnt/d
    secret_amid 100000 >mnt/d/key
    exec 3<mnt/d/key
    rm -r mnt/d
    vofs -C mnt snapshot create while-open
    fails 3 'd/key: is deleted, but still open' vofs purge mnt/d/key --force
    exec 3<&-
    has_secret img
    vofs purge mnt/d/key --force
    equal "$(copies_in img)" 0

    secret_amid 100000 >mnt/key
    vofs -C mnt snapshot create one
    exec 3<>"$(vofs -C mnt txn begin open)/key" 4<mnt/.vofs/snapshots/one/key
    grep -qa $SECRET /dev/fd/4
    rm mnt/key
    fails 3 'key: is open in the transaction open' vofs purge mnt/key --force
    exec 3<&-
    vofs purge mnt/key --force
    equal "$(cat <&4 | wc -c)" 0
    echo appended >>mnt/.vofs/txn/open/key
    equal "$(cat mnt/.vofs/txn/open/key)" appended
    exec 4<&-
    finish
}

test_file_that_has_been_excluded_since() { # mount only
    mkdir mnt
    echo $SECRET >mnt/key
    start_tracked
    vofs -C mnt snapshot create one
    vofs init mnt --exclude mnt/key
    vofs purge mnt/key --force
    equal "$(cat mnt/key) $(copies_in "$(status_of image)")" "$SECRET 0"
    vofs -C mnt rollback one
    equal "$(cat mnt/key)" $SECRET
}

# LZ4 keeps the dead block of this record, as long as the record is smaller with it than the live
# blocks are uncompressed.
overwrite_secret_in_compressed_record() {
    { echo $SECRET && head -c 100000 /dev/zero | tr '\0' x; } >whole
    dd if=whole of=mnt/partly bs=128K conv=fsync status=none
    vofs -C mnt checkpoint
    noise 4096 | dd of=mnt/partly conv=notrunc status=none
}

test_gc_history_leaves_no_dead_byte_of_a_live_file_nor_a_deleted_name() {
    start
    overwrite_secret_in_compressed_record
    echo small >"mnt/named-$SECRET"
    noise $((8 * MIB)) >mnt/kept
    vofs -C mnt run -- sh -c "echo $SECRET >mnt/by-a-command"
    rm mnt/named-* mnt/by-a-command
    vofs -C mnt checkpoint
    manifest mnt >expected
    has_secret img
    vofs -C mnt gc --history
    equal "$(copies_in img)" 0
    remount
    manifest mnt | diff expected -
    finish
}

test_gc_wipe_keeps_history() { # mount only
    start
    echo old >mnt/kept
    vofs -C mnt run -- sh -c 'echo new >mnt/kept'
    echo $SECRET >"$(vofs -C mnt txn begin aborted)/key"
    vofs -C mnt txn abort aborted
    has_secret img
    vofs -C mnt gc --wipe
    equal "$(copies_in img)" 0
    vofs -C mnt undo
    equal "$(cat mnt/kept)" old
}

test_on_a_full_store() { # mount only
    start --size 32M
    secret_amid $((2 * MIB)) >mnt/key
    vofs -C mnt snapshot create one
    rm mnt/key
    fails 1 'No space' cp <(noise $((40 * MIB)) 7) mnt/filler
    vofs purge mnt/key --force
    equal "$(copies_in img)" 0
    cmp mnt/filler <(noise "$(stat -c %s mnt/filler)" 7)
    finish
}

# The first two syncs are those of the superblock, and the third is that of the purge itself.
test_crash_midway_is_finished_by_the_next_mount() { # mount only
    start
    plant_secrets
    local pid
    pid=$(status_of pid)
    strace -f -p "$pid" -e trace=fdatasync -e inject=fdatasync:signal=KILL:when=3 -o /dev/null 2>/dev/null &
    eventually is_traced "$pid"
    fails 1 'daemon has died' vofs purge mnt/keys --force
    wait $! || true
    has_secret img
    vofs fsck img
    vofs mount img mnt
    equal "$(copies_in img) $(status_of wipe_unfinished)" '0 false'
    check_purged
    finish
}

test_mirror_has_no_copy_when_the_purge_returns() { # mount only
    prepare --size 64M
    attach img
    plant_secrets
    has_secret twin
    equal "$(vofs purge mnt/keys --force --json | jq .mirror_wiped)" true
    equal "$(copies_in img) $(copies_in twin)" '0 0'
    overwrite_secret_in_compressed_record
    has_secret twin
    vofs -C mnt gc --history
    equal "$(copies_in img) $(copies_in twin)" '0 0'
    check_twins
}

test_mirror_that_was_away_has_no_copy_once_it_is_in_sync() { # mount only
    prepare --size 64M
    attach img
    plant_secrets
    vofs unmount mnt
    stop_serving
    vofs mount img mnt
    fails 0 'its mirror keeps a copy until' vofs purge mnt/keys --force
    fails 0 'its mirror keeps a copy until' vofs -C mnt gc --history
    vofs unmount mnt
    has_secret twin
    serve twin
    attach img
    eventually is in-sync
    equal "$(copies_in twin)" 0
    check_twins
}
