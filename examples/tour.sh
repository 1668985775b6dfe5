#!/bin/sh
# A tour of vofs on a temporary image. It needs vofs on the PATH, and cleans up after itself.
set -eu

place=$(mktemp -d)
clean_up() {
    cd /
    vofs unmount "$place/mnt" 2>/dev/null || true
    rm -rf --one-file-system "$place"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM
cd "$place"

say() {
    printf '\n# %s\n' "$1"
}

show() {
    printf '$ %s\n' "$1"
    eval "$1"
}

say 'A store is one sparse file.'
show 'mkdir mnt && vofs mkfs work.img && vofs mount work.img mnt'
show 'mkdir mnt/app && echo "version 1" > mnt/app/config && echo "your data" > mnt/app/data'

say 'A snapshot keeps the tree as it is now, and copies nothing.'
show 'vofs -C mnt snapshot create before'

say 'A transaction is a directory. What happens in it stays there.'
show 'vofs -C mnt txn begin risky'
show 'rm -r mnt/.vofs/txn/risky/app'
show 'ls mnt/app'
show 'vofs -C mnt txn abort risky'

say 'Look at what another one did, and then keep all of it.'
show 'vofs -C mnt txn begin upgrade'
show 'echo "version 2" > mnt/.vofs/txn/upgrade/app/config'
show 'diff -r mnt mnt/.vofs/txn/upgrade || true'
show 'vofs -C mnt txn commit upgrade'
show 'cat mnt/app/config mnt/.vofs/snapshots/before/app/config'

say 'A commit is durable when it returns, even if the daemon is killed.'
show "kill -9 $(vofs -C mnt status --json | sed -n 's/.*"pid": \([0-9]*\).*/\1/p')"
show 'vofs mount work.img mnt && cat mnt/app/config'

say 'Go back to the snapshot.'
show 'vofs -C mnt rollback before && cat mnt/app/config'
show 'vofs -C mnt status'
show 'vofs unmount mnt && vofs fsck work.img'
