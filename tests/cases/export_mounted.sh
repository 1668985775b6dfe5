# shellcheck shell=bash
# Export of an image that is mounted, and of a tracked directory.

export_without_rights() {
    mkdir mnt
    echo pass >pass
    vofs mkfs img --size 16M --encrypt --passfile pass
    vofs mount img mnt --passfile pass
    trap 'vofs unmount mnt' EXIT
    mkdir mnt/shut
    echo secret >mnt/shut/f
    chmod 0 mnt/shut/f mnt/shut
    vofs export img out
}

test_user_who_mounted_needs_no_passphrase_and_gets_files_of_any_mode() {
    call_as_user export_without_rights
    equal "$(stat -c %a home/out/shut{,/f} | xargs) $(<home/out/shut/f)" '0 0 secret'
}

test_result_is_that_of_the_unmounted_image() {
    need_root
    need_fuse
    probe tree source 30
    setfacl -m u:7:rw,d:g:8:rx source
    mknod source/device c 4000 7
    ln -s nowhere source/link
    ln -P source/link source/twin
    setfattr -hn trusted.mark -v kept source/link
    noise 300000 | dd of=source/sparse bs=1M seek=3 status=none
    touch -d 1960-01-01 source/sparse
    mkdir mnt
    vofs mkfs img --from source
    vofs mount img mnt -o container=other
    echo other >mnt/f
    vofs export img main
    vofs export mnt other
    manifest source | diff - <(manifest main)
    equal "$(<other/f)" other
    vofs unmount mnt

    vofs mount img mnt -o uid=7
    vofs -C mnt snapshot create first
    vofs -C mnt run --keep --name work -- touch mnt/in-work
    rm mnt/twin
    vofs export img live
    vofs export img first --at first
    vofs export img work --at work
    vofs export img other-again --container other
    fails 1 'no such snapshot' vofs export img none --at missing
    fails 1 'no such container' vofs export img none --container missing
    fails 1 'only a part of a tree' vofs export mnt/.vofs none
    fails 1 'neither an image' vofs export source none
    absent none
    vofs unmount mnt
    vofs export img unmounted
    manifest unmounted | diff - <(manifest live)
    manifest source | diff - <(manifest first)
    ls work/in-work work/twin other-again/f
}

# Starts an export of img to out, with any options, that stops itself once it has begun to copy.
start_stopped_export() {
    rm -rf out
    strace -qq -o trace -e trace=umask -e inject=umask:signal=STOP \
        vofs export img out "$@" 2>said &
    tracer=$!
    eventually grep -qs 'stopped by SIGSTOP' trace
    exporter=$(pgrep -P $tracer)
    rm trace
}

resume_export() {
    kill -CONT "$exporter"
    wait "$tracer"
}

uses_less_than() {
    vofs -C mnt gc >/dev/null
    [ "$(status_of used_bytes)" -lt "$1" ]
}

test_copy_is_of_one_instant_and_leaves_nothing_behind() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -o history=off
    echo old | tee mnt/a >mnt/b
    start_stopped_export
    echo new >mnt/a
    mv mnt/b mnt/c
    equal "$(vofs -C mnt snapshot list --json)" '[]'
    resume_export
    equal "$(cd out && grep . -- * | xargs)" 'a:old b:old'

    local victim
    for victim in exporter daemon; do
        noise $((4 * MIB)) >mnt/large
        start_stopped_export
        rm mnt/large
        sync mnt
        if uses_less_than $((4 * MIB)); then die 'the export holds nothing'; fi
        if [ $victim = exporter ]; then
            kill -9 "$exporter"
            wait "$tracer" || true
        else
            kill_daemon
            if resume_export; then die 'the export has not noticed'; fi
            grep -q 'out: is incomplete' said
            vofs mount img mnt -o history=off
        fi
        eventually uses_less_than $((2 * MIB))
    done
    finish
}

test_view_that_changes_or_goes_meanwhile_is_a_failure() {
    start
    echo text >mnt/f
    vofs -C mnt snapshot create s
    local work
    work=$(vofs -C mnt txn begin work)
    start_stopped_export --at work
    echo more >>"$work/f"
    if resume_export; then die 'the export has not noticed'; fi
    grep -q 'the transaction has changed' said
    rm mnt/f
    start_stopped_export --at s
    vofs purge mnt/f --force
    if resume_export; then die 'the export has not noticed'; fi
    grep -q 'has had a purge' said
    start_stopped_export --at s
    vofs -C mnt snapshot delete s
    if resume_export; then die 'the export has not noticed'; fi
    equal "$(xargs <said)" 'vofs: out: is incomplete vofs: img: what was being copied has been deleted or committed meanwhile'
    finish
}

test_full_store_can_be_exported() {
    start --size 16M
    noise $((20 * MIB)) >mnt/large || true
    vofs export img out
    cmp mnt/large out/large
    finish
}

test_tracked_directory_is_scanned_and_exported_without_what_is_outside() {
    mkdir -p mnt/build
    echo old | tee mnt/f mnt/build/o >mnt/excluded
    start_tracked --exclude mnt/build --exclude mnt/excluded
    echo new >mnt/f
    vofs export mnt out
    equal "$(ls out) $(<out/f)" 'f new'
    vofs export "$(status_of image)" again
    diff -r out again
    finish --partly
}

test_small_file_costs_two_requests_unless_it_has_holes_or_xattrs() {
    start --size 16M
    local i
    for i in {1..50}; do echo "$i" >"mnt/$i"; done
    echo marked >mnt/marked
    setfattr -n user.mark -v kept mnt/marked
    truncate -s 100K mnt/sparse
    echo end >>mnt/sparse
    strace -qq -o trace -e trace=ioctl vofs export img out
    [ "$(wc -l <trace)" -lt 150 ] || die "$(wc -l <trace) requests for 52 files"
    manifest mnt | diff - <(manifest out)
    [ "$(stat -c %b out/sparse)" -lt 100 ] || die 'the hole is filled'
    finish
}
