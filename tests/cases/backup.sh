# shellcheck shell=bash
# The script of docs/backup.md, as it is printed there. tests/tools/systemd.sh checks its units.

# shellcheck source=tests/cases/backup_page
. "$SOURCE/tests/cases/backup_page"

# The other host is the directory 'there'. $FAULT says how a receive goes wrong.
install_stand_ins() {
    mkdir bin there
    cat >bin/ssh <<'END'
#!/bin/sh
[ "$1" != -n ] || shift
shift
cd there || exit
case $FAULT:$2 in
cut:receive) head -c 150 | "$@" ;;
unheard:receive) "$@"; exit 255 ;;
dropped:-C) exit 255 ;;
*) exec "$@" ;;
esac
END
    # shellcheck disable=SC2016 # for that script
    printf '#!/bin/sh\necho "$NIGHT"\n' >bin/date
    chmod +x bin/*
}

# night NUMBER [FAULT]
night() {
    noise 2000 "$1" >"mnt/day$1"
    NIGHT=$1 FAULT=${2:-} PATH=$PWD/bin:$PATH ~/.local/bin/vofs-backup
}

snapshots_of() {
    vofs -C "$1" snapshot list --json | jq -r 'map(.name) | join(" ")'
}

test_nightly_script_survives_bad_nights_and_prunes() {
    start --size 16M
    ln -s "$PWD/mnt" ~/work
    install_script
    install_stand_ins
    sed -i 's/^keep=30 /keep=2 /' ~/.local/bin/vofs-backup
    vofs -C mnt snapshot create mine
    night 1
    if night 2 cut || night 3 unheard; then die 'a bad night has passed for a good one'; fi
    equal "$(snapshots_of mnt)" 'mine nightly-1 nightly-2 nightly-3'
    if night 4 dropped; then die 'a bad night has passed for a good one'; fi
    night 5
    equal "$(snapshots_of mnt)" 'mine nightly-5'

    mkdir backup
    vofs mount there/work.img backup -o ro
    equal "$(snapshots_of backup)" 'nightly-4 nightly-5'
    vofs unmount backup
    vofs -C there/work.img send nightly-5 | vofs receive restored.img
    vofs export restored.img out
    manifest mnt | diff - <(manifest out)
    finish
}

back_up_as_new_owner() {
    mkdir mnt
    trap 'vofs unmount mnt; vofs unmount there/work.img.mnt 2>/dev/null || true' EXIT
    vofs mount ../img mnt -o "uid=$USER_ID,gid=$USER_ID"
    ln -s "$PWD/mnt" ~/work
    install_stand_ins
    NIGHT=1 FAULT='' PATH=$PWD/bin:$PATH bash ../vofs-backup
}

# A stream has the stored numbers, so the backup belongs to a user that the other host lacks.
test_nightly_script_prunes_a_private_tree_of_another_number() {
    need_root
    install -d -o 1234 -m 700 source
    vofs mkfs img --size 16M --from source
    chown "$USER_ID" img
    block_with '^#!/bin/bash' >vofs-backup
    call_as_user back_up_as_new_owner
    vofs export home/there/work.img out --at nightly-1
    equal "$(stat -c '%u %a' out)" '1234 700'
}
