# shellcheck shell=bash
# The commands of the example units for systemd. .ci/install has systemd check their form.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

# setting_of UNIT KEY INSTANCE: prints the setting, with its folders replaced by the current one and
# its mount point by mnt.
setting_of() {
    sed -n "s/^$2=-\?//p" "$SOURCE/examples/$1" |
        sed -E "s|/mnt/%i|mnt|; s,/(var/lib|etc)/vofs/,,g; s/%i/$3/g"
}

test_units_mount_a_store_and_mirror_it() {
    need_root
    need_fuse
    mkdir mnt
    vofs mkfs work.img --size 64M
    vofs mkfs twin.img --size 64M
    vofs mirror keygen twin.key
    : >served
    LISTEN=$host:0 OPTIONS='' sh -c "exec $(setting_of vofs-mirror@.service ExecStart twin)" 2>served &
    server=$!
    trap 'kill -9 "$server" 2>/dev/null || true' EXIT
    eventually is_listening
    port=$(sed -n 's/.*listening on .*, port //p' served)
    env "$(setting_of vofs-mount@.service Environment work),mirror=$host:$port,mirror_key=twin.key" \
        sh -c "$(setting_of vofs-mount@.service ExecStart work)"
    eventually is in-sync
    echo text >mnt/file
    sh -c "$(setting_of vofs-mount@.service ExecStop work)"
    vofs fsck work.img
    stop_serving
    vofs export twin.img out
    equal "$(cat out/file)" text
}
