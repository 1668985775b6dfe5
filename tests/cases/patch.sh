# shellcheck shell=bash
# 'vofs diff --patch': what git makes of it, and what a terminal is shown.

# Prints what a patch covers of a tree: files with their execute bit and content, and symlinks.
patchable() (
    cd "$1" || exit
    find . -type l -printf '%p -> %l\0' -o -type f \( -perm -u+x -printf '%p x\0' -o -print0 \) |
        LC_ALL=C sort -z | tr '\0' '\n'
    find . -type f -print0 | LC_ALL=C sort -z | xargs -0r sha1sum
)

# Applies the patch of the transaction t to the directory copy, which must then have t's files.
applies() {
    vofs -C mnt diff t --patch >changes
    git -C copy apply --allow-empty --whitespace=nowarn ../changes || die "$(head -50 changes | cat -A)"
    diff -a <(patchable copy) <(patchable mnt/.vofs/txn/t)
}

# change SCRIPT: copies the live tree to copy, and runs the script in the new transaction t.
change() {
    cp -a mnt copy
    (cd "$(vofs -C mnt txn begin t)" && eval "$1")
}

# on_terminal COMMAND: prints what the command shows, without the terminal's own carriage returns.
on_terminal() {
    PAGER=cat NO_COLOR=1 timeout 60 script -qec "$1" /dev/null | LC_ALL=C sed 's/\r$//'
}

# pick VARIABLE CHOICE...
pick() {
    local choices=("${@:2}")
    printf -v "$1" %s "${choices[RANDOM % ${#choices[@]}]}"
}

append_random_content() {
    local count piece
    for ((count = RANDOM % 4 * (RANDOM % 8); count > 0; count--)); do
        pick piece 'one\n' 'two\n' "$RANDOM\\n" "$RANDOM\\n" '\n' 'dos\r\n' 'no end' '\r' ' \t\n' \
            '-- a/x\n' '++ b/x\n' '@@ -1 +1 @@\n' '\\ No newline\n' '\xff\x1b\x01\n' 'größe\n'
        printf %b "$piece"
    done >>"$1"
    ((RANDOM % 5)) || printf '\0%s' $RANDOM >>"$1"
}

# Makes one random change below the working directory.
change_at_random() {
    local all=(./**) directories=(.) files=() path directory name file
    for path in "${all[@]:1}"; do
        if [ -L "$path" ]; then continue; elif [ -d "$path" ]; then directories+=("$path"); else files+=("$path"); fi
    done
    pick directory "${directories[@]}"
    pick name a b c 'a b' ' b ' $'t\tab' $'new\nline' $'cr\r' '"q"' 'back\slash' é $'\xff' -x '*' $'\xe2\x80\xae'
    pick path "${all[@]}"
    pick file "${files[@]:-}"
    local new=$directory/$name kind=$((RANDOM % 16))
    [[ $path != ./ && $file ]] || kind=0
    # A third of the new entries take the place of whatever is there.
    if ((kind > 0 && kind < 7 && RANDOM % 3 == 0)); then new=$path; fi
    if ((kind < 7)) && [[ -e $new || -L $new ]]; then rm -r "$new"; fi
    case $kind in
    0 | 1 | 2 | 3) append_random_content "$new" ;;
    4 | 5) mkdir "$new" && append_random_content "$new/$name" ;;
    # No link leads to a link. git looks through a link that it is about to replace with a directory,
    # and refuses if it finds another.
    6) pick name "$name.missing" "$top/outside" && ln -s -- "$name" "$new" ;;
    7 | 8) append_random_content "$file" ;;
    9) LC_ALL=C sed -i "$((RANDOM % 6 + 1))d; $((RANDOM % 20 + 1))s/^/edited/" "$file" ;;
    10) truncate -s $((RANDOM % 3 * (RANDOM % 50))) "$file" ;;
    11) if [ -x "$file" ]; then chmod -x "$file"; else chmod +x "$file"; fi ;;
    12) rm -r "$path" ;;
    *)
        ((kind < 15)) || pick path "${directories[@]}"
        if [[ $new/ != "$path"/* && $path/ != "$new"/* ]]; then rm -rf "$new" && mv "$path" "$new"; fi
        ;;
    esac
}

test_random_patches_give_the_same_tree() {
    start
    mkdir copy outside
    echo outside | tee outside/{a,b} >outside/c
    local round step kind top=$PWD seed=${PATCH_SEED:-1}
    shopt -s globstar
    for round in $(seq 30); do
        echo "seed $seed, round $round"
        cd "$(vofs -C mnt txn begin t)" || return
        RANDOM=$((seed * 100 + round))
        for ((step = 0; step < 25; step++)); do LC_ALL=C change_at_random; done
        cd "$top" || return
        applies
        cat changes >>all
        vofs -C mnt txn commit t
    done
    for kind in 'rename from' 'old mode' 'new file mode 120000' 'deleted file' literal '\\ No newline'; do
        grep -aq "^$kind" all || die "no patch had '$kind'"
    done
    finish
}

test_text_has_the_form_of_diff_u_in_any_locale() {
    start
    { echo 'function()' && seq -f ' %g' 9; } >'mnt/a b'
    printf 'dos\r\n' >mnt/crlf
    ln -s old mnt/link
    change 'sed -i s/8/eight/ "a b"; printf "\1\2" >>crlf; chmod +x crlf; ln -sf new link; touch é'
    local locale no_end='\ No newline at end of file'
    printf '%s\n' 'diff --git a/a b b/a b' $'--- a/a b\t' $'+++ b/a b\t' '@@ -6,5 +6,5 @@' \
        '  5' '  6' '  7' '- 8' '+ eight' '  9' \
        'diff --git a/crlf b/crlf' 'old mode 100644' 'new mode 100755' '--- a/crlf' '+++ b/crlf' \
        '@@ -1 +1,2 @@' $' dos\r' $'+\1\2' "$no_end" \
        'diff --git a/link b/link' 'deleted file mode 120000' '--- a/link' '+++ /dev/null' \
        '@@ -1 +0,0 @@' -old "$no_end" \
        'diff --git a/link b/link' 'new file mode 120000' '--- /dev/null' '+++ b/link' \
        '@@ -0,0 +1 @@' +new "$no_end" \
        'diff --git a/é b/é' 'new file mode 100644' >expected
    # With an empty PATH, no other program can have had a part in it.
    for locale in C C.UTF-8 de_DE.UTF-8; do
        env PATH=/nonexistent LANGUAGE=de LC_ALL=$locale "$BUILD/vofs" -C mnt diff t --patch | diff expected -
    done
    patch -d copy -p1 --binary <expected
    diff -a <(patchable copy) <(patchable mnt/.vofs/txn/t)
    finish
}

test_binary_files_apply_both_ways() {
    start
    mkdir mnt/dir
    noise 300000 | tee mnt/{edited,emptied,gone,to-text,dir/moved} >mnt/to-link
    touch mnt/filled mnt/f-mode
    change 'echo more | tee -a edited >>dir/moved; mv dir renamed; chmod +x f-mode renamed/moved
        : >emptied; rm gone; echo text >to-text; ln -sf edited to-link; noise 99 2 >new
        printf "\0" >filled; truncate -s 9M sparse; echo middle >>sparse; truncate -s 12M sparse'
    applies
    grep -q '^delta ' changes
    grep -qx 'rename to renamed/moved' changes
    git -C copy apply -R --exclude=to-link ../changes
    diff -r -x to-link copy mnt
    finish
}

test_directory_may_end_in_a_space() {
    start
    mkdir 'mnt/d '
    touch 'mnt/d /'{mode,gone}
    change 'cd "d "; chmod +x mode; rm gone; touch empty; noise 999 >binary; echo text >text'
    applies
    finish
}

test_changes_in_a_git_directory_can_be_excluded() {
    start
    git init -q mnt
    change 'echo new >f; git add f'
    vofs -C mnt diff t --patch >changes
    fails 128 "invalid path '.git/" git -C copy apply ../changes
    git -C copy apply --exclude='.git/*' ../changes
    equal "$(cat copy/f)" new
    finish
}

test_file_of_very_many_lines_goes_as_binary() {
    start
    change 'head -c 2000001 /dev/zero | tr "\0" "\n" >lines'
    applies
    grep -qx 'GIT binary patch' changes
    finish
}

test_file_past_the_limit_is_named_and_the_patch_refused() {
    start
    local name
    echo x | tee mnt/{edited,gone,grown} >mnt/text
    truncate -s 65M mnt/{edited,gone}
    change "echo y | tee text 1<>edited; rm gone; truncate -s $((64 * MIB + 1)) grown new"
    vofs -C mnt diff t --patch >changes 2>said
    fails 1 'cannot apply binary patch' git -C copy apply ../changes
    equal "$(cat copy/text)" x
    for name in edited gone grown new; do
        grep "^vofs: $name: is larger than 64 MiB" said
        fails 1 "cannot apply binary patch to '$name'" git -C copy apply --include=$name ../changes
    done
    git -C copy apply --include=text ../changes
    equal "$(cat copy/text)" y
    fails 1 'edited: git binary diffs are not supported' patch -d copy -p1 -f -i ../changes
    absent copy/new
    equal "$(stat -c %s copy/{edited,gone,grown} | xargs)" "$((65 * MIB)) $((65 * MIB)) 2"
    finish
}

# Reading these holes would outlast any limit on a test's time.
test_holes_are_not_read() {
    start
    local work
    truncate -s 1T mnt/{moved,edited}
    work=$(vofs -C mnt txn begin t)
    mv "$work/moved" "$work/there"
    echo x | dd of="$work/edited" bs=1M seek=900000 conv=notrunc
    timeout 60 vofs -C mnt diff t --patch >changes 2>said
    equal "$(cut -d: -f2 said)" ' edited'
    equal "$(head -4 changes | xargs)" \
        'diff --git a/moved b/there rename from moved rename to there diff --git a/edited b/edited'
    finish
}

test_patch_that_fails_midway_does_not_apply() {
    as_user <<'END'
mkdir mnt copy
vofs mkfs img
vofs mount img mnt
vofs -C mnt snapshot create before
echo one >mnt/a
echo two >mnt/b
chmod 0 mnt/b
if vofs -C mnt diff before --patch >changes 2>said; then exit 1; fi
grep 'b: Permission denied' said
grep -x +one changes
if git -C copy apply ../changes; then exit 1; fi
[ ! -e copy/a ]
vofs unmount mnt
END
}

test_missing_libgit2_is_named() {
    start
    mkdir broken
    echo nothing >"broken/libgit2.so.$(pkg-config --modversion libgit2 | cut -d. -f1,2)"
    change 'echo new >f'
    fails 1 'libgit2 cannot be loaded' env LD_LIBRARY_PATH="$PWD/broken" vofs -C mnt diff t --patch
    finish
}

test_terminal_is_shown_control_and_direction_characters_escaped() {
    start
    local name=$'a\xe2\x80\xaeb' command
    mkdir files
    printf 'hidden\033[2K\r\b\x7f\xc2\x9b\x9b\tgröße \xe2\x81\xa6\xd8\x9c\xe2\x80\x8f\n\xe2\x80' >"files/$name"
    printf '\0' >files/$'\033[2J\xc2\x9b'
    change "cp -r ${PWD@Q}/files/. ."
    cat >expected <<'END'
diff --git "a/\033[2J\302\233" "b/\033[2J\302\233"
new file mode 100644
Binary files /dev/null and "b/\033[2J\302\233" differ
diff --git "a/a\342\200\256b" "b/a\342\200\256b"
new file mode 100644
--- /dev/null
+++ "b/a\342\200\256b"
@@ -0,0 +1,2 @@
+hidden\033[2K\r\b\177\302\233\233	größe \342\201\246\330\234\342\200\217
+\342\200
\ No newline at end of file
END
    on_terminal 'vofs -C mnt diff t --patch' </dev/null | diff expected -
    for command in --ask --dry-run; do
        echo n | on_terminal "vofs -C mnt run $command --patch -- cp -r files/. mnt" >shown || true
        grep -aFxf expected shown | diff expected -
    done
    for command in 'diff t' 'diff t -z' 'diff t --json' 'run --dry-run -- cp -r files/. mnt'; do
        on_terminal "vofs -C mnt $command" </dev/null >shown
        grep -aE 'a\\(342\\200\\256|u202E)b' shown
        equal "$(LC_ALL=C grep -ac $'\033\\[2J\\|\xc2\x9b\\|\xe2\x80\xae' shown)" 0
    done
    equal "$(vofs -C mnt diff t | tail -1)" "A"$'\t'"$name"
    applies
    grep -axF "+++ b/$name" changes
    finish
}
