# shellcheck shell=bash
# The command line: its errors, its reports, and what is installed.

test_what_is_no_image_is_refused_untouched() {
    mkdir mnt
    noise $((20 * MIB)) >junk
    : >empty
    mkfifo fifo
    for file in junk empty; do
        fails 1 "$file: not a vofs image" vofs mount $file mnt
        fails 8 'not a vofs image' vofs fsck $file --repair
        fails 1 'not a vofs image' vofs grow $file --size 1G
        fails 1 'not a vofs image' vofs export $file out
    done
    fails 1 'not a regular file' vofs mount fifo mnt
    fails 1 'missing: No such file.*vofs mkfs' vofs mount missing mnt
    cmp junk <(noise $((20 * MIB)))
    absent out
}

test_truncated_image_is_refused() {
    mkdir mnt
    vofs mkfs img --size 64M
    for size in 32M 4096 100; do
        truncate -s $size img
        fails 1 'img: is truncated' vofs mount img mnt
        fails 8 'is truncated' vofs fsck img
    done
}

test_bad_mount_point_and_options_are_refused() {
    vofs mkfs img
    touch file
    fails 1 'nowhere: the mount point does not exist' vofs mount img nowhere
    fails 1 'file: the mount point is not a directory' vofs mount img file
    fails 2 "unknown mount option 'fast'; 'man vofs'" vofs mount img . -o ro,fast
    fails 2 "unknown mount option 'umask=5'; 'man vofs'" vofs mount img . -o umask=5
    fails 2 "did you mean 'history='" vofs mount img . -o histroy=off
    fails 2 "did you mean 'container='" vofs mount img . -o container
    fails 2 "did you mean 'mirror_key='" vofs mount img . -o mirror-key=key
    fails 2 "did you mean 'allow_other'" vofs mount img . -o allow-other
    fails 1 'no vofs is mounted there' vofs unmount .
    fails 1 'not inside a vofs mount' vofs status
}

test_busy_mount_and_image_are_refused() {
    start
    mkdir second
    vofs mkfs other
    fails 1 'img: in use' vofs mount img second
    fails 1 'in use' vofs mount img second -o ro
    fails 1 'in use' vofs mkfs img --force
    fails 8 'in use' vofs fsck img
    fails 1 'mnt: is busy' vofs mount other mnt
    mkdir mnt/d
    fails 1 'mnt/d: is inside a mount' vofs unmount mnt/d
    exec 3>mnt/f
    fails 1 'is busy: a program has a file open' vofs unmount mnt
    echo text >&3
    exec 3>&-
    finish
}

test_mkfs_destroys_nothing_without_force() {
    echo precious >file
    fails 1 'file: is not empty; give --force' vofs mkfs file
    fails 1 'from 16M to 16T' vofs mkfs file --force --size 1M
    fails 2 'not a size' vofs mkfs file --force --size big
    equal "$(cat file)" precious
    fails 1 'from 16M to 16T' vofs mkfs new --size 1M
    absent new
    vofs mkfs file --force --size 1.5g
    equal "$(stat -c %s file)" $((1536 * MIB))
    vofs mkfs new
    equal "$(stat -c '%a %s' new)" "600 $((16384 * MIB))"
    at_most "$(host_bytes new)" "$MIB"
    fails 1 'is not empty' vofs mkfs new
}

test_closed_standard_error_is_not_replaced_by_the_image() {
    vofs mkfs img --size 16M
    cp img before
    vofs mkfs img <&- >&- 2>&- || true
    cmp img before
}

# Otherwise the messages of commands that share a terminal or a log get mixed up.
test_each_line_of_a_message_is_one_write() {
    start
    equal "$(probe pieces vofs fsck $'a\tb' | sed 's/: No such.*//')" $'<vofs: "a\\tb"\n>'
    mkdir other
    equal "$(probe pieces vofs mount img other | sed 's/: in use.*//')" $'<vofs: img\n>'
    echo txn >"$(vofs -C mnt txn begin t)/f"
    echo live >mnt/f
    probe pieces vofs -C mnt txn commit t >conflict
    grep -qx '><    f' conflict
    finish
}

test_question_shows_before_its_answer_is_read() {
    start
    mkfifo answer
    setsid -w vofs -C mnt run --ask -- touch "$PWD/mnt/f" <answer 2>question &
    { eventually grep -qF '[y/N]' question && echo y; } >answer
    wait $!
    test -e mnt/f
    finish
}

test_what_looks_like_the_control_directory_is_not_taken_for_a_mount() {
    need_root
    need_fuse
    mkdir other
    truncate -s 8M disk
    mkfs.ext4 -q disk
    mount -o loop disk other
    fails 1 'not inside a vofs mount' vofs -C other snapshot create s
    mkdir other/.vofs
    setfattr -n user.vofs.version -v 1 other/.vofs
    fails 1 'not inside a vofs mount' vofs -C other snapshot create s
    vofs mkfs img --size 16M
    vofs mount img other/.vofs
    fails 1 'not inside a vofs mount' vofs -C other snapshot create s
    vofs unmount other/.vofs
    touch other/f f
    mount --bind other/f f
    fails 1 'not inside a vofs mount' vofs -C f status
    umount f other
}

test_wrong_usage_exits_2() {
    fails 2 'usage' vofs
    fails 2 'frobnicate: unknown command' vofs frobnicate
    fails 2 'vofs .* txn commit NAME' vofs txn
    fails 2 'too few arguments' vofs mount img
    fails 2 'too many arguments' vofs snapshot delete a b c d e f
    fails 2 'does not take --size' vofs fsck img --size 1G
    fails 2 'size: needs a value' vofs mkfs img --size
    fails 2 'nope: unknown option' vofs status --nope
}

# Any spelling that is accepted now would have to be accepted for good.
test_what_is_no_option_of_the_command_is_refused() {
    fails 2 "enc: unknown option; did you mean '--encrypt'" vofs mkfs img --enc
    fails 2 'force=no: takes no value' vofs mkfs img --force=no
    absent img
    fails 2 'does not take --version' vofs rollback --version 12
    fails 2 'does not take --at' vofs flash damage img --run 1M --at 0
    ln -s "$BUILD/vofs" fsck.vofs
    fails 16 'cannot repair with -n' ./fsck.vofs -n -y img
}

test_lost_output_is_not_taken_for_a_repair_or_the_command_failing() {
    start
    fails 125 'standard output' sh -c 'vofs -C mnt run --dry-run -- touch mnt/f >/dev/full'
    vofs unmount mnt
    fails 8 'standard output' sh -c 'vofs fsck img >/dev/full'
}

test_reports_in_json() {
    start
    local name='a "quoted" \ name' snapshots
    vofs -C mnt snapshot create "$name"
    mkdir mnt/deep
    (cd mnt/deep && vofs snapshot create && vofs snapshot create)
    vofs txn begin work -C mnt/deep
    snapshots=$(vofs -C mnt/.vofs/txn/work snapshot list --json)
    equal "$(jq -r '.[0].name' <<<"$snapshots")" "$name"
    equal "$(jq 'map(select(.version > 0 and (.created | fromdate) > 0)) | length' <<<"$snapshots")" 3
    equal "$(vofs -C mnt txn list --json | jq -c 'map([.name, .state])')" '[["work","open"]]'
    noise "$MIB" >mnt/f
    sync mnt/f
    vofs -C mnt status --json | jq -e '.pid > 0 and .capacity_bytes > .used_bytes and
        .used_bytes > 1048576 and .user_bytes_written == 1048576 and .history_bytes == 0 and
        .flash_bytes_written > .user_bytes_written and .dead_versions >= 0 and has("mirror") and
        .versions.min_active == 1 and .versions.current < .versions.next'
    fails 1 'work: a snapshot or a transaction of that name exists' vofs -C mnt snapshot create work
    fails 1 'nothing: no such transaction' vofs -C mnt txn commit nothing
    fails 1 'invalid name' vofs -C mnt txn commit work/force
    equal "$(vofs -C mnt txn abort --interrupted --json | jq -c .aborted)" '[]'
    equal "$(vofs -C mnt txn abort work --json | jq -c .aborted)" '["work"]'
    equal "$(vofs -C mnt snapshot delete "$name" --json | jq -r '.deleted[]')" "$name"
    finish
}

test_paths_with_spaces_and_commas() {
    need_fuse
    mkdir -- '-my mount'
    vofs mkfs 'a,b \c.img'
    vofs mount -- 'a,b \c.img' '-my mount'
    echo text >"$(vofs -C '-my mount' txn begin 'my work')/f"
    vofs -C '-my mount' txn commit 'my work'
    equal "$(cat -- '-my mount/f')" text
    vofs unmount './-my mount/'
}

test_installed_files_work() {
    need_fuse
    MAKEFLAGS="" make -s -C "$BUILD" install DESTDIR="$PWD/root" >/dev/null
    local top=$PWD/root$TEST_PREFIX compile flags
    mkdir mnt
    env -i "$top/sbin/mkfs.vofs" img --size 64M
    env -i "$top/sbin/mount.vofs" img mnt -n -o rw,noauto
    equal "$(nm -D --defined-only "$top/lib/libvofs.so" | sed '/ vofs_/d')" ""
    read -ra compile <<<"$TEST_CC"
    read -ra flags < <(PKG_CONFIG_SYSROOT_DIR=$PWD/root PKG_CONFIG_PATH=$top/lib/pkgconfig \
        pkg-config --cflags --libs vofs)
    "${compile[@]}" "$SOURCE/examples/all-or-nothing.c" -o example "${flags[@]}"
    LD_LIBRARY_PATH=$top/lib ./example mnt
    equal "$(cat mnt/first mnt/second | xargs)" 'together together'
    "$top/bin/vofs" unmount mnt
    "${compile[@]}" "$SOURCE/examples/objects.c" -o example "${flags[@]}"
    equal "$(export LD_LIBRARY_PATH=$top/lib && ./example img && ./example img)" $'0, then 1\n1, then 2'
    "$top/sbin/fsck.vofs" -a img
    test -s "$top/share/man/man1/vofs.1"
}

test_examples_run() {
    need_fuse
    export TMPDIR=$PWD
    fails 0 '^work.img: clean' "$SOURCE/examples/tour.sh"
    fails 0 '^\+colour = red' "$SOURCE/examples/dry-run-install.sh"
    fails 0 '^app-1.js' "$SOURCE/examples/atomic-deploy.sh"
    fails 0 '^42$' "$SOURCE/examples/parallel-attempts.sh"
    equal "$("$SOURCE/examples/parallel-agents.sh" | grep -cE '= (blue|large|square)$|\*.* Make it')" 6
    equal "$(ls -A)" ""
}
