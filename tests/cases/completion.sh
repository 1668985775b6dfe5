# shellcheck shell=bash disable=SC2016 # what is quoted here is for another shell
# Completion, by pressing Tab in a real bash and a real zsh with the scripts as they are installed.

readonly TAB=$'\t'

# Each name has its own two-letter prefix. Some would create the file 'ran' if a shell evaluated them.
readonly odd_names=('a1 two  words ' "a2 it's" 'a3"quoted"' 'a4$(touch ran)' 'a5`touch ran`' 'a6*?[x]'
    "a7\\back\\ slash\\" 'a8!!bang' 'a9:colon=equals@at' 'b1;touch ran&|<>' 'b2{x,y}~#^%' 'b3 снимок 雪'
    'b4$HOME${PATH}' "b5'" 'b6(e:touch ran:)')

# expect KEYS WORD...: after these keys, the line has these words.
expect() {
    printf '%s\001record \n' "$1" >>"$top/keys"
    printf '<%s>' "${@:2}" >>"$top/expected"
    echo >>"$top/expected"
}

# expect_last START KEYS WORD: after the plain words START, these keys give the last word WORD.
expect_last() {
    local words
    read -ra words <<<"$1"
    expect "$1 $2" "${words[@]}" "$3"
}

press_in() {
    local shell=$1 share=$top/root$TEST_PREFIX/share
    command -v "$shell" >/dev/null || skip "$shell is missing"
    MAKEFLAGS="" make -s -C "$BUILD" install-data DESTDIR="$top/root" >/dev/null
    echo 'record() { printf "<%s>" "$@"; echo; } >>"$HOME/seen"' | tee "$top/.zshrc" >"$top/.bashrc"
    printf '. %q\n' "$share/bash-completion/completions/mount.vofs" >>"$top/.bashrc"
    printf 'fpath=(%q $fpath); bindkey -e; autoload compinit; compinit -uD\n' \
        "$share/zsh/site-functions" >>"$top/.zshrc"
    echo exit >>"$top/keys"
    HOME=$top ZDOTDIR=$top INPUTRC=/dev/null TERM=xterm LC_ALL=C.UTF-8 SHELL=/bin/sh \
        timeout 120 script -qec "$shell -i" /dev/null <"$top/keys" >"$top/screen" || true
    diff "$top/expected" "$top/seen"
    equal "$(find "$top" -name ran)" ''
}

commands_and_options() {
    top=$PWD
    mkdir 'some directory' helpers
    touch 'some file' passphrase
    ln -s "$BUILD/vofs" helpers/fsck.vofs
    expect "vofs sna${TAB}cr$TAB" vofs snapshot create
    expect "vofs -C . tx${TAB}--json com$TAB" vofs -C . txn --json commit
    expect "vofs help mir${TAB}pro$TAB" vofs help mirror promote
    expect_last vofs "--v$TAB" --version
    expect_last 'vofs txn commit x' "--p$TAB" --prefer
    expect_last 'vofs txn list' "--p$TAB" --p
    expect_last 'vofs txn commit x --prefer' "l$TAB" live
    expect_last 'vofs txn begin' "--isolation=se$TAB" --isolation=serializable
    expect_last 'vofs mount img mnt -o' "ro,hi${TAB}of$TAB" ro,history=off
    expect_last 'vofs mount img mnt -o' "sal$TAB,passfile=pa$TAB" salvage,passfile=passphrase
    expect_last 'vofs fsck' "some\\ f$TAB" 'some file'
    expect_last 'vofs fsck img' "--passfile=pa$TAB" --passfile=passphrase
    expect_last 'vofs fsck img' "pa$TAB" pa
    expect "vofs unmount so${TAB}x" vofs unmount 'some directory/x'
    expect_last 'vofs run --' "sha256s$TAB" sha256sum
    expect_last 'vofs run cat' "pa$TAB" passphrase
    expect_last 'vofs run cat' "--dry$TAB" --dry
    expect_last helpers/fsck.vofs "--rep$TAB" --repair
    press_in "$1"
}

names() {
    top=$PWD
    start --size 64M
    local name quote
    for name in "${odd_names[@]}" "'first" 'same $1' 'same *2'; do
        vofs -C mnt snapshot create "$name"
    done
    for name in "${odd_names[@]}"; do
        for quote in '' "'" '"'; do
            expect_last 'vofs -C mnt snapshot delete' "$quote${name:0:2}$TAB" "$name"
        done
    done
    expect_last 'vofs -C mnt rollback' "a4\\\$\\(to$TAB" "${odd_names[3]}"
    expect_last 'vofs -C mnt rollback' "a9:colon=e$TAB" "${odd_names[8]}"
    expect_last 'vofs -C mnt rollback' "'b3 сн$TAB" "${odd_names[11]}"
    expect_last 'vofs -C mnt rollback' "\\'$TAB" "'first"
    expect_last 'vofs -C mnt rollback' "\"'$TAB" "'first"
    expect_last 'vofs -C mnt rollback' "'same *$TAB" 'same *2'
    press_in "$1"
    finish
}

mounts_and_kinds() {
    top=$PWD
    need_fuse
    mkdir 'my mount' other
    vofs mkfs img --size 16M
    vofs mkfs other.img --size 16M
    vofs mount img 'my mount'
    vofs mount other.img other
    vofs -C 'my mount' snapshot create "'snapshot"
    vofs -C 'my mount' txn begin 'the work'
    vofs -C other snapshot create 'the other'
    fails 1 shelved vofs -C other run --name 'a failure' -- mkdir other/d other/d
    export PLACE="$top/my mount"
    cd other || exit
    expect_last 'vofs rollback' "$TAB" 'the other'
    expect_last 'vofs txn begin --from' "$TAB" 'the other'
    expect_last 'vofs txn commit' "th$TAB" th
    expect_last 'vofs txn reopen' "$TAB" 'a failure'
    expect_last 'vofs export ../img out --at' "th$TAB" th
    expect_last 'vofs -C nowhere rollback' "th$TAB" th
    expect "vofs -C '../my mount' txn commit $TAB" vofs -C '../my mount' txn commit 'the work'
    expect "vofs txn abort -C../my\\ mount $TAB" vofs txn abort '-C../my mount' 'the work'
    expect "vofs -C ~/my\\ mount rollback '$TAB" vofs -C "$PLACE" rollback "'snapshot"
    expect "vofs --directory=\"\$PLACE\" diff 1 th$TAB" vofs --directory="$PLACE" diff 1 'the work'
    expect "vofs restore \"\${PLACE}\"/gone/f --at=\\'$TAB" vofs restore "$PLACE/gone/f" "--at='snapshot"
    expect "vofs restore \"\${PLACE}\"/gone/f --at=th$TAB" vofs restore "$PLACE/gone/f" '--at=the work'
    # This line is erased with ^A ^K, since running it would run its substitutions. ^U would not do:
    # the terminal applies it to input that is typed ahead, so the shell would never see the Tab.
    expect "vofs -C \"\$(touch ran)\" rollback \`touch ran\` $TAB"$'\001\013'vofs vofs
    press_in "$1"
    cd ..
    vofs unmount other
    vofs unmount 'my mount'
}

test_bash_completes_commands_and_options() { commands_and_options bash; }
test_zsh_completes_commands_and_options() { commands_and_options zsh; }
test_bash_keeps_names_as_text() { names bash; }
test_zsh_keeps_names_as_text() { names zsh; }
test_bash_finds_the_mount_and_the_kind_of_name() { mounts_and_kinds bash; }
test_zsh_finds_the_mount_and_the_kind_of_name() { mounts_and_kinds zsh; }

# Readline inserts the common prefix of all matches. That can end in a backslash, if the first
# characters that differ both need quoting.
test_bash_goes_on_after_half_an_escape() {
    top=$PWD
    start --size 16M
    vofs -C mnt snapshot create 'x$1'
    vofs -C mnt snapshot create 'x"2'
    expect_last 'vofs -C mnt rollback' "x$TAB$TAB\$$TAB" 'x$1'
    expect_last 'vofs -C mnt rollback' "\"x$TAB$TAB\"$TAB" 'x"2'
    press_in bash
    finish
}

test_daemon_takes_the_mount_options_that_are_offered() {
    local option value
    for option in $(offered mount -o ''); do
        for value in $(offered mount -o "$option" | grep -vx -e "$option" -e '.*=' || echo 1:1); do
            [[ $option == *= ]] || value=
            vofs mount /dev/null . -o "$option$value" 2>>errors || true
        done
    done
    grep 'not a regular file' errors
    equal "$(grep -E 'unknown|takes (on|strict|linear)' errors || true)" ''
}
