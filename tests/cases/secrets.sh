# shellcheck shell=bash
# Encrypted stores, through the commands.

prepare() {
    need_fuse
    mkdir mnt
    printf 'corréct horse' >pass
    vofs mkfs img --size 32M --encrypt --passfile pass "$@"
}

has_prompted() {
    [ "$(grep -aoE '(hrase|more): ' screen | wc -l)" -ge "$1" ]
}

# typing LINES COMMAND: runs the command on a terminal, and types a line at each prompt.
typing() {
    local line prompts=0
    : >screen
    while IFS= read -r line; do
        prompts=$((prompts + 1))
        eventually has_prompted "$prompts"
        echo "$line"
    done <<<"$1" | script -qfec "$2" screen
}

test_no_name_content_or_attribute_appears_in_the_image() {
    mkdir tree
    echo TELLTALE >tree/TELLTALE
    prepare --compress none --from tree
    vofs mount img mnt --passfile pass
    yes TELLTALE | head -c 3M >mnt/big || true
    setfattr -n user.TELLTALE -v TELLTALE mnt/big
    ln -s TELLTALE mnt/link
    vofs -C mnt snapshot create TELLTALE
    vofs -C mnt run --keep -- sh -c 'echo TELLTALE >mnt/in-txn'
    vofs unmount mnt
    fails 1 '^0$' grep -ac -e TELLTALE -e horse img
    vofs fsck img --passfile pass
    vofs grow img --size 48M --passfile pass
    vofs flash damage img --die 0 --force --passfile pass
    vofs export img out --passfile pass
    equal "$(cat out/TELLTALE)" TELLTALE
    vofs mkfs plain --compress none --size 32M --from tree
    grep -aq TELLTALE plain
}

test_wrong_or_missing_passphrase_says_so_and_changes_nothing() {
    prepare
    cp img before
    echo wrong >other
    : >empty
    fails 1 'img: wrong passphrase' vofs mount img mnt -o passfile=other
    fails 8 'img: wrong passphrase' vofs fsck img --repair --passfile other
    fails 1 'img: wrong passphrase' vofs export img out --passfile other
    fails 1 'img: wrong passphrase' vofs grow img --size 64M --passfile other
    fails 1 'img: wrong passphrase' vofs passwd img --passfile other --new-passfile other
    fails 1 'img: wrong passphrase' vofs flash info img --passfile other
    fails 1 'no terminal.*--passfile' setsid -w vofs mount img mnt
    fails 1 "'absent'.*No such file" vofs mount img mnt --passfile absent
    fails 1 "'empty'.*is empty" vofs passwd img --passfile pass --new-passfile empty
    fails 1 'more than 8192 bytes' vofs mkfs img --force --encrypt --passfile /dev/zero
    fails 2 'only with --encrypt' vofs mkfs img --force --passfile pass
    cmp img before
    vofs mkfs plain --size 16M
    fails 1 'is not encrypted' vofs mount plain mnt --passfile pass
    fails 1 'is not encrypted' vofs passwd plain --new-passfile pass
}

test_passphrase_file_may_be_saved_in_any_way_or_be_a_pipe() {
    prepare
    printf '\xef\xbb\xbfcorréct horse\r\n' >'with, a comma'
    iconv -f UTF-8 -t UTF-16 <<<'corréct horse' >wide
    vofs fsck img --passfile wide
    vofs mount img mnt -o 'passfile=with\, a comma'
    vofs unmount mnt
    vofs mount img mnt --passfile <(echo 'corréct horse')
    vofs unmount mnt
    vofs fsck img --passfile /dev/stdin <<<'corréct horse'
}

test_passphrase_is_asked_unseen_and_twice_if_new_and_passwd_rewrites_two_pages() {
    need_fuse
    mkdir mnt
    fails 1 'differ' typing $'one\ntwo' 'vofs mkfs img --size 16M --encrypt'
    absent img
    typing $'s3cret\ns3cret' 'vofs mkfs img --size 16M --encrypt'
    typing s3cret 'vofs mount img mnt'
    fails 1 '^0$' grep -c s3cret screen
    echo kept >mnt/f
    vofs unmount mnt
    cp img before
    typing $'s3cret\nnew\nnew' 'vofs passwd img'
    equal "$({ cmp -l img before || true; } | awk '{ print int(($1 - 1) / 4096) }' | uniq | xargs)" '0 4095'
    fails 1 'wrong passphrase' vofs export img out --passfile <(echo s3cret)
    vofs export img out --passfile <(echo new)
    equal "$(cat out/f)" kept
}

test_daemon_keeps_its_keys_locked_and_forgets_the_passphrase() {
    need_root
    prepare
    vofs mount img mnt --passfile pass
    local pid
    pid=$(status_of pid)
    # A sanitizer makes mlock do nothing, and has terabytes of mappings.
    [[ $TEST_CC != *sanitize* ]] || return 0
    at_most 4 "$(awk '/^VmLck/ { print $2 }' "/proc/$pid/status")"
    for process in "$pid" $(pgrep -P "$pid"); do
        # The process is stopped, or a mapping could go away between listing it and reading it.
        # shellcheck disable=SC2064 # this process
        trap "kill -CONT $process" EXIT
        kill -STOP "$process"
        eventually is_stopped "$process"
        grep ' rw-p ' "/proc/$process/maps" | while IFS='- ' read -r from to _; do
            dd if="/proc/$process/mem" bs=4096 skip=$((0x$from / 4096)) \
                count=$(((0x$to - 0x$from) / 4096)) status=none 2>/dev/null
        done >memory
        kill -CONT "$process"
        trap - EXIT
        grep -aq img memory
        fails 1 '^0$' grep -ac horse memory
    done
    vofs unmount mnt
}
