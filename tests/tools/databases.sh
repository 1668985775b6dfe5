# shellcheck shell=bash
# Databases that protect their files in other ways than by locking them.

# beside_lmdb PATH DATA_FILE OPTION...
beside_lmdb() {
    printf 'first\n1\n' | mdb_load -T "${@:3}" "$1"
    vofs -C mnt snapshot create first
    printf 'second\n2\n' | mdb_load -T "${@:3}" "$1"
    mkfifo pairs
    mdb_load -T "${@:3}" "$1" <pairs &
    exec 3>pairs
    eventually grep -q " $! " /proc/locks
    fails 3 'in use by mdb_load' vofs -C mnt rollback first
    fails 3 'in use by mdb_load' vofs restore "$2" --at first
    printf 'migrated\n0\n' | fails 125 'in use by mdb_load|conflict' vofs -C mnt run -- mdb_load -T "${@:3}" "$1"
    printf 'third\n3\n' >&3
    exec 3>&-
    wait $!
    equal "$(mdb_dump -p "${@:3}" "$1" | grep '^ ' | xargs)" 'first 1 second 2 third 3'
    vofs restore "$2" --at first
    equal "$(mdb_dump -p "${@:3}" "$1" | grep '^ ' | xargs)" 'first 1'
    finish
}

test_lmdb() {
    start
    mkdir mnt/db
    beside_lmdb mnt/db mnt/db/data.mdb
}

test_lmdb_in_one_file() {
    start
    beside_lmdb mnt/db mnt/db -n
}

# Statements go to a server in single-user mode, as the package has no client.
test_postgresql() {
    [ -d "$SOURCE/build-postgresql/root" ] || skip "'./bootstrap tools' gets PostgreSQL"
    cp -a "$SOURCE/build-postgresql/root" postgresql
    PATH=$(echo "$PWD"/postgresql/usr/lib/postgresql/*/bin):$PATH
    as_user <<'END' >seen 2>&1 || die "$(cat seen)"
mkdir mnt && vofs mkfs img && vofs mount img mnt && cd mnt
trap 'pg_ctl -sD data stop -m immediate || true; cd .. && vofs unmount mnt' EXIT
refused() { "$@" 2>&1 | grep '^vofs: data: is in use by postgres'; }
initdb -N data >/dev/null
echo 'create table first(x int)' | postgres --single -D data postgres
vofs snapshot create first
vofs run -- sh -c 'echo "create table migrated(x int)" | postgres --single -D data postgres'
vofs run --keep --name late -- touch data/base/stray
pg_ctl -sD data -l ../log -o "-c listen_addresses= -k $HOME" start
refused vofs rollback first
refused vofs restore data/base --at first
refused vofs txn commit late
vofs run -- touch beside
pg_ctl -sD data stop
echo 'select * from migrated' | postgres --single -D data postgres 2>&1 | grep -q ERROR && exit 1
vofs rollback first
echo 'select * from migrated' | postgres --single -D data postgres 2>&1 | grep 'does not exist'
END
}
