# shellcheck shell=bash
# Real programs, in the live tree and in a transaction.

use_git() {
    git clone -q "$1" clone
    cd clone || return
    git checkout -q HEAD~
    absent tests
    git gc -q --aggressive
    git checkout -q -
    git fsck --strict
    equal "$(git status --porcelain)" ""
    diff -r -x .git . "$1"
}

test_git() {
    start
    export GIT_CONFIG_GLOBAL=/dev/null
    git init -q origin
    for folder in lib tests; do
        cp -r "$SOURCE/$folder" origin
        git -C origin add .
        git -C origin -c user.name=test -c user.email=test@example.com commit -qm "Add $folder"
    done
    in_both_views use_git "$PWD/origin"
    finish
}

insert_rows() {
    { echo '.timeout 100000' && seq -f 'insert into t values (%g, randomblob(3000));' 100; } |
        sqlite3 -bail "$1"
}

use_sqlite() {
    local mode
    for mode in delete wal; do
        equal "$(sqlite3 $mode.db "pragma journal_mode = $mode; create table t (n, b)")" $mode
        insert_rows $mode.db &
        insert_rows $mode.db
        wait $!
        equal "$(sqlite3 $mode.db 'begin; delete from t; rollback; vacuum; pragma integrity_check;
            select sum(n) from t' | xargs)" 'ok 10100'
    done
}

test_sqlite_with_two_writers() {
    start
    in_both_views use_sqlite
    finish
}

use_rsync_and_tar() {
    rsync -aHAXS "$1/" synced
    manifest synced | diff "$1.manifest" -
    mkdir unpacked
    tar -C synced --format=posix --xattrs --acls -cS . | tar -C unpacked --xattrs --acls -xp
    manifest unpacked | diff "$1.manifest" -
}

test_rsync_and_tar() {
    start
    probe tree source 400
    setfacl -m u:7:rw,d:g:8:rx source/dir1
    manifest source >source.manifest
    in_both_views use_rsync_and_tar "$PWD/source"
    finish
}

use_fio() {
    fio --output-format=terse --size=8m --rw=randwrite --verify=crc32c --verify_fatal=1 --randseed=1 \
        --name=cached --ioengine=psync --bsrange=512-64k --fsync=64 \
        --name=mapped --ioengine=mmap --bs=4k \
        --name=direct --ioengine=libaio --direct=1 --iodepth=8 --bs=16k >/dev/null
}

test_fio_verifies_what_it_wrote() {
    start
    in_both_views use_fio
    finish
}

test_vofs_builds_on_vofs() {
    start
    MAKEFLAGS="" make -s -C "$BUILD" distdir distdir="$PWD/mnt/source" >/dev/null
    (cd mnt/source && env -u MAKEFLAGS vofs run -- sh -c './configure -q CFLAGS=-O0 && make -s -j2')
    mnt/source/vofs mkfs second --from "$SOURCE/docs"
    vofs fsck second
    finish
}
