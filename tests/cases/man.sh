# shellcheck shell=bash
# The man pages against the code.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

# section PAGE HEADING
section() {
    sed -n "/^\.Sh $2\$/,/^\.Sh /p" "$SOURCE/man/$1"
}

# Reads a part of a man page on standard input, and prints each option in it as a user would type
# it.
options_in() {
    awk '/^\./ {
        macro = ""
        for (i = 1; i <= NF; i++) {
            if ($i ~ /^\.?[A-Z][a-z]$/) macro = $i
            else if (macro ~ /Fl/ && $i ~ /[a-zA-Z]/) print "-" $i
        }
    }' | sort -u
}

test_every_command_is_there_with_its_options_and_no_others() {
    local command
    all_commands | sort >commands
    section vofs.1 COMMANDS | sed -nE 's/^\.It Cm ([a-z]+( [a-z]+)?)( .*)?$/\1/p' | sort |
        diff commands -
    section vofs.1 OPTIONS | grep '^\.It' | options_in >shared
    offered - | sort | comm -23 - shared | diff /dev/null -
    while read -r command; do
        offered "$command" - | sort >taken
        section vofs.1 COMMANDS | awk -v head=".It Cm $command " '
            /^\.(It Cm|Ss) / { inside = index($0 " ", head) == 1 } inside && !/^\.Cm /' |
            options_in | comm -23 - shared | diff <(comm -23 taken shared) -
    done <commands
}

test_every_program_has_a_page_with_its_letters() {
    local program letters letter
    MAKEFLAGS="" make -s -C "$BUILD" install-man DESTDIR="$PWD/root" >/dev/null
    for program in mkfs.vofs mount.vofs fsck.vofs vofsd; do
        letters=$(grep -A2 "\.program = \"$program\"" "$SOURCE/src/main/helper_mode.c" ||
            grep 'getopt(' "$SOURCE/fuse/session/main.c")
        letters=$(tail -n 1 <<<"$letters" | cut -d'"' -f2 | grep -o '[a-zA-Z]' | sort)
        equal "$(section "$program.8" SYNOPSIS | options_in | grep -o '[a-zA-Z]' | sort)" "$letters"
        for letter in $letters; do
            [[ $letter == [hV] ]] || section "$program.8" DESCRIPTION | grep -E "^\.It.* Fl $letter( |$)"
        done
        grep -x ".Nm $program" "root$TEST_PREFIX/share/man/man8/$program.8"
    done
}

test_every_mount_option_is_there() {
    grep -oE '^    \{"[a-zA-Z_-]+=?"' "$SOURCE/lib/api/mount_options.c" | tr -d ' {"=' | sort -u >known
    at_most 60 "$(wc -l <known)"
    section vofs.1 'MOUNT OPTIONS' | grep -E '^\.(It )?Cm ' | tr ' ' '\n' | tr -d = | sort -u >listed
    comm -23 known listed | diff /dev/null -
}

test_every_exit_status_is_there() {
    local page
    { grep -oE '^    STATUS_[A-Z_]+ = [0-9]+' "$SOURCE/src/cli/exit_status.h" | sed 's/.* //' && seq 126 127; } |
        sort -u >known
    for page in vofs.1 {fsck,mount}.vofs.8; do section "$page" 'EXIT STATUS'; done |
        sed -n 's/^\.It //p' | sort -u | diff known -
}

test_every_attribute_and_control_file_is_there() {
    sed -nE 's/^\.It Li user\.vofs\.//p' "$SOURCE/man/vofs.7" | sort >listed
    grep -ohE 'FS_COMMAND_PREFIX "[a-z-]+' "$SOURCE"/fuse/*/*.c | sed 's/.*"//' | sort -u | diff - listed
    start --size 16M
    grep '^\.It Pa' "$SOURCE/man/vofs.7" | grep -oE '\.vofs/[a-z.]+' | sort |
        diff <(cd mnt && printf '%s\n' .vofs/*) -
    section vofs.7 EXAMPLES | grep -E '^([gs]etfattr|echo) ' | sh -e
    equal "$(cat mnt/first mnt/second | xargs)" '2 2'
    finish
}

test_all_of_the_library_is_there() {
    local name compile
    nm -D --defined-only "$BUILD"/lib/.libs/libvofs.so | grep -oE ' T vofs_[a-z_]+' | cut -c4- | sort >exported
    section vofs.3 NAME | grep -oE 'vofs_[a-z_]+' | sort | diff exported -
    section vofs.3 SYNOPSIS | sed -n 's/^\.Fn \([a-z_]*\) .*/\1/p' | sort | diff exported -
    section vofs.3 DESCRIPTION | grep -oE 'Fn [a-z_]+' | cut -c4- | sort -u | diff exported -
    grep -oE 'VOFS_[A-Z_]+' "$SOURCE/lib/api/vofs.h" | grep -vx VOFS_H | sort -u >constants
    section vofs.3 DESCRIPTION | grep -oE 'VOFS_[A-Z_]+' | sort -u | diff constants -
    grep -oE -- '-E[A-Z0-9]+' "$SOURCE/lib/api/vofs.h" | sort -u | while read -r name; do
        cat "$SOURCE"/man/vofs.[37] | grep -E "^\.It Er .*\b${name#-}\b"
    done
    sed -n 's/^struct \(vofs_[a-z]*\) {$/\1/p' "$SOURCE/lib/api/vofs.h" | while read -r name; do
        diff <(sed -n "s| */\*.*||; /^struct $name {/,/^}/p" "$SOURCE/lib/api/vofs.h") \
            <(sed -n "/^struct $name {/,/^}/p" "$SOURCE/man/vofs.3")
    done
    # A prototype that differs from the header's does not compile.
    section vofs.3 EXAMPLES | sed -n '/^#include/,/^}/p' >example.c
    section vofs.3 SYNOPSIS | sed -nE 's/^\.Ft //p; s/" "/, /g; s/^\.Fn ([a-z_]+) "(.*)"/\1(\2);/p' >>example.c
    read -ra compile <<<"$TEST_CC"
    "${compile[@]}" -I"$SOURCE/lib/api" example.c -o example -L"$BUILD/lib/.libs" -lvofs
    vofs mkfs img --size 16M
    LD_LIBRARY_PATH=$BUILD/lib/.libs ./example img
}

# has_fields NAME: the JSON on standard input has all the fields of that command, and no others.
has_fields() {
    echo "$1" >>checked
    jq -r 'paths | map(strings) | join(".") | select(. != "")' | sort -u >printed
    awk -v name="$1," '/^\.S[sh] / { inside = index(", " substr($0, 5) ",", ", " name) } inside' \
        "$SOURCE/man/vofs-json.7" | sed -n 's/^\.It Va //p' | tr -s ' ,' '\n' | sort | diff printed -
}

reports() {
    vofs -C mnt "${@:2}" --json | has_fields "$1"
}

test_every_json_field_is_there_and_no_other() {
    local command
    prepare --size 64M
    attach img
    echo one >mnt/f
    reports 'snapshot create' snapshot create first
    reports 'txn begin' txn begin work
    echo two >mnt/.vofs/txn/work/f
    vofs -C mnt run --dry-run --json -- touch mnt/g | has_fields run
    fails 1 shelved vofs -C mnt run --name failed --report report -- mkdir mnt/d mnt/d
    has_fields 'run --report' <report
    reports 'txn reopen' txn reopen failed
    reports diff diff work
    reports 'txn list' txn list
    echo three >mnt/f
    { vofs -C mnt txn commit work --json || true; } | has_fields 'txn commit'
    { vofs -C mnt txn update work --json || true; } | has_fields 'txn update'
    vofs -C mnt txn commit work --prefer txn
    reports show show
    echo five >mnt/f
    { vofs -C mnt undo work --json || true; } | jq '.changes = []' | has_fields undo
    echo two >mnt/f
    reports checkpoint checkpoint
    reports history history f
    reports 'log --stat' log --stat
    vofs -C mnt run -- rm mnt/f
    reports 'log --deleted' log --deleted
    echo four >mnt/f
    reports write write mnt/f 0 trim:1
    reports du du
    reports restore restore f --at first
    reports rollback rollback first
    rm mnt/f
    reports purge purge f --force
    reports 'snapshot list' snapshot list
    reports 'snapshot delete' snapshot delete first
    reports 'txn abort' txn abort --interrupted
    for command in log status gc scrub; do reports $command $command; done
    vofs unmount mnt
    stop_serving
    vofs mirror promote twin --json | has_fields 'mirror promote'
    vofs flash damage twin --bits 1 --force --json | has_fields 'flash damage'
    { vofs fsck twin --json || true; } | has_fields fsck
    vofs flash age twin --cycles 1000 --force
    vofs flash info twin --json | has_fields 'flash info'
    vofs mount twin mnt
    vofs -C mnt scrub
    reports health health
    vofs unmount mnt
    vofs init mnt --json | has_fields init
    vofs init --list --json | has_fields 'init --list'
    all_commands | while read -r command; do
        if grep -qx -e --json <(offered "$command" -); then echo "$command"; fi
    done | sort | diff - <(grep -v -e ' --' checked | sort)
}
