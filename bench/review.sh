#!/bin/bash
# Looking at the history and taking a step back, as whole commands on a terminal of 80 by 24. The
# environment can set these, and more in bench/lib:
#
#   FILES='10000 1000000'   the files in each store
#   ROUNDS=21
#   INSTALLS=10             the recent steps that each add a tree, as a package manager does
#   INSTALLED=6000          the files in each of those trees
#   HEAVY='add replace rewrite delete'   the kinds of step that each fill a screen of their own
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${FILES:=10000 1000000}" "${ROUNDS:=21}" "${INSTALLS:=10}" "${INSTALLED:=6000}"
: "${HEAVY=add replace rewrite delete}"
check_choice step "$HEAVY" add replace rewrite delete
check_counts ROUNDS INSTALLS INSTALLED
read -ra counts <<<"$FILES"
readonly per_directory=100 file_bytes=100 few=10 screen_rows=23 installed_bytes=3800 per_package=7
readonly heavy_bytes=1000
# The pager takes one screen and leaves, as a user who presses q does.
export TERM=xterm PAGER="head -n $screen_rows"

# edit STORE: a step that replaces a line of each text file, as an editor does.
edit() {
    edits=$((edits + 1))
    quietly env -C "$1" xargs -a "$scratch/$1.texts" vofs run -- sed -i "50s/.*/edit $edits/"
}

# make_store FILES: the first screen of its log has the installs, and reaches back to the making of
# the tree. Some of its files are text, in directories all over the tree.
make_store() {
    local files=$1 i
    check_counts files
    quietly vofs mkfs "$1.img"
    mount_vofs "$1.img" "$1"
    quietly "$work" make "$1/tree" "$files" $per_directory $file_bytes
    for ((i = 0; i < few; i++)); do
        seq -f "line %g of file $i" 200 >"$1/tree/$((i * files / few / per_directory))/text-$i"
    done
    bounded mkdir "$1/node_modules"
    (cd "$1" && printf '%s\n' tree/*/text-*) >"$1.texts"
    for ((i = 0; i < few; i++)); do edit "$1"; done
    for ((i = 0; i < INSTALLS; i++)); do
        quietly env -C "$1" vofs run -- "$work" source "node_modules/package-$i" "$INSTALLED" \
            $((INSTALLED * installed_bytes)) $per_package
    done
    edit "$1"
}

# A new daemon has no outline of any step yet.
log_round() {
    unmount "$1"
    mount_vofs "$1.img" "$1"
    record "$1" first-log time-on-terminal vofs -C "$1" log
    record "$1" log time-on-terminal vofs -C "$1" log
    record "$1" file-log time-on-terminal vofs -C "$1" log -- "$1/$(head -n 1 "$1.texts")"
}

# heavy_step STORE KIND NUMBER: a step of INSTALLED files. Those that delete take what 'add' made.
heavy_step() {
    local install="$work source \"\$0\" $INSTALLED $((INSTALLED * heavy_bytes)) $per_package"
    case $2 in
    add) quietly env -C "$1" vofs run -- sh -c "$install" "added-$3" ;;
    replace) quietly env -C "$1" vofs run -- sh -c "rm -rf \"\$0\" && $install" replaced ;;
    rewrite) quietly env -C "$1" vofs run -- find node_modules/package-0 -type f -exec truncate -s +1 {} + ;;
    delete) quietly env -C "$1" vofs run -- rm -r "added-$3" ;;
    esac
}

# heavy_screen STORE KIND: fills the screen with such steps, and times the first log after a mount.
heavy_screen() {
    local i
    if [[ $2 == delete && ! -e $1/added-0 ]]; then
        for ((i = 0; i <= screen_rows; i++)); do heavy_step "$1" add "$i"; done
    fi
    for ((i = 0; i <= screen_rows; i++)); do heavy_step "$1" "$2" "$i"; done
    for ((i = 0; i < ROUNDS; i++)); do
        unmount "$1"
        mount_vofs "$1.img" "$1"
        record "$1" "first-log-$2" time-on-terminal vofs -C "$1" log
    done
}

undo_round() {
    edit "$1"
    flush "$1"
    record "$1" show time-on-terminal vofs -C "$1" show
    record "$1" undo time-on-terminal vofs -C "$1" undo
    bounded env -C "$1" xargs -a "$scratch/$1.texts" cat >texts
    ! grep -qx "edit $edits" texts || fail "the undo in $1 has left an edit"
}

# A later edit in another line of each file makes the undo a merge.
older_undo_round() {
    local step
    edit "$1"
    step=$(bounded vofs -C "$1" log --json | jq 'map(select(.cause == "commit")) | last.version')
    quietly env -C "$1" xargs -a "$scratch/$1.texts" sed -i "10s/.*/later $edits/"
    flush "$1"
    record "$1" older-undo time-on-terminal vofs -C "$1" undo "$step"
    bounded env -C "$1" xargs -a "$scratch/$1.texts" cat >texts
    if grep -qx "edit $edits" texts || ! grep -qx "later $edits" texts; then fail "the undo in $1 is wrong"; fi
}

# report FILES ROW TITLE
report() {
    show "$3, among $1" "$(calculate "$(median "$1" "$2") * 1000")" ms '< 50'
}

begin review
describe_machine
edits=0
for count in "${counts[@]}"; do
    make_store "$count"
    for ((round = 0; round < ROUNDS; round++)); do log_round "$count"; done
    for ((round = 0; round < ROUNDS; round++)); do undo_round "$count"; done
    for ((round = 0; round < ROUNDS; round++)); do older_undo_round "$count"; done
    for kind in $HEAVY; do heavy_screen "$count" "$kind"; done
    unmount "$count"

    echo
    report "$count" first-log 'a screen of log, the first after a mount'
    for kind in $HEAVY; do
        report "$count" "first-log-$kind" "the same, if all steps $kind $INSTALLED files"
    done
    report "$count" log 'a screen of log'
    report "$count" file-log 'a screen of log -- FILE'
    report "$count" show "show of $few files"
    report "$count" undo "undo of $few files"
    report "$count" older-undo "undo of $few files that were edited since"
done
printf '\nRaw results: %s\n' "$results"
