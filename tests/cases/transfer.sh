# shellcheck shell=bash
# Getting in and out: mkfs --from, and export.

test_tree_goes_in_and_comes_out_as_it_was() {
    need_root
    probe tree source 2000
    setfacl -m u:7:rw,d:g:8:rx source source/dir1
    mknod source/device c 4000 7
    ln -s nowhere source/link
    ln -P source/link source/twin
    setfattr -hn trusted.mark -v kept source/link source/device
    setcap cap_net_raw+p source/file0
    chmod 6755 source/file5
    manifest source >expected
    ln -s source alias
    vofs mkfs img --from alias/
    mkdir -p parent/out
    setfacl -m d:u:9:rwx parent/out
    vofs export img parent/out
    manifest parent/out | diff expected -
    equal "$(stat -c %t:%T parent/out/device)" fa0:7
    need_fuse
    mkdir mnt
    vofs mount img mnt
    manifest mnt | diff expected -
    equal "$(vofs -C mnt log --json | jq -r 'map(.cause) | join(" ")')" timer
    finish
}

test_holes_and_paths_of_any_length_survive() {
    mkdir source
    truncate -s 1T source/sparse
    echo middle | dd of=source/sparse bs=1G seek=5 conv=notrunc status=none
    local name
    name=$(printf 'n%.0s' {1..250})
    (cd source && for _ in {1..20}; do mkdir "$name" && cd "$name" || exit; done && echo deep >f)
    vofs mkfs source/img --from source
    vofs export source/img out
    absent out/img
    equal "$(stat -c %s out/sparse)" $((2 ** 40))
    at_most "$(host_bytes out/sparse)" "$MIB"
    equal "$(dd if=out/sparse bs=1 skip=5G count=6 status=none)" middle
    equal "$(find out -name f -execdir cat f ';')" deep
}

test_source_that_cannot_be_taken_leaves_no_image() {
    mkdir -p source reserved/.vofs
    noise $((20 * MIB)) >source/large
    fails 1 'large: does not fit.*--size' vofs mkfs img --size 16M --from source
    fails 1 'missing: No such file' vofs mkfs img --from missing
    fails 1 'large: Not a directory' vofs mkfs img --from source/large
    fails 1 '\.vofs: cannot be copied' vofs mkfs img --from reserved
    absent img
    touch img source/small
    fails 1 'does not fit' vofs mkfs img --size 16M --from source
    vofs export img out
    equal "$(ls -A out)" ""
}

on_terminal() {
    PAGER=cat NO_COLOR=1 script -qec "$1" /dev/null
}

test_progress_shows_on_a_terminal_only() {
    mkdir source
    noise $((2 * MIB)) >source/f
    on_terminal 'vofs mkfs img --from source' >shown
    on_terminal 'vofs export img out' >>shown
    grep -q 'copied in 1 of 2 files, 0 B of 2.0 MiB.*copied in 2 files, 2.0 MiB' shown
    grep -q 'copied out 2 files, 2.0 MiB' shown
    equal "$(vofs mkfs quiet --from source 2>&1 && vofs export quiet second 2>&1)" ""
}

test_names_are_quoted_on_a_terminal_and_json_stays_valid() {
    need_fuse
    local point=$'m\e[2J\xff'
    mkdir "$point"
    vofs mkfs "$point.img"
    vofs mount "$point.img" "$point"
    export point
    # shellcheck disable=SC2016 # for the shell on the terminal
    on_terminal 'cd "$point" && vofs txn begin && vofs run -- touch "$point" && vofs diff 1 &&
        vofs restore "$point" --at now && vofs log && vofs status' >shown
    grep -qF 'A "m\033[2J\377"' shown
    equal "$(tr -dc '\033\377' <shown)" ""
    for command in status log 'txn begin' 'diff 1'; do
        # shellcheck disable=SC2086 # it is several words
        vofs -C "$point" $command --json | iconv -f utf-8 -t utf-8 | jq -e .
    done
    vofs unmount "$point"
}
