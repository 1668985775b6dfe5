#!/bin/sh
# A tour of vofs on a temporary image.
# shellcheck source=examples/scratch.sh
. "$(dirname "$0")/scratch.sh"

say 'A store is one sparse file.'
mount_a_new_store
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
show 'vofs -C mnt diff upgrade --patch'
show 'vofs -C mnt txn commit upgrade'
show 'cat mnt/app/config mnt/.vofs/snapshots/before/app/config'

say 'Any program can run in one, here only to see what it would do.'
show 'vofs -C mnt run --dry-run -- rm -r mnt/app'

say 'A commit is durable when it returns, even if the daemon is killed.'
show "kill -9 $(vofs -C mnt status --json | sed -n 's/.*"pid": \([0-9]*\).*/\1/p')"
show 'vofs mount work.img mnt && cat mnt/app/config'

say 'History is kept by itself.'
show 'rm mnt/app/data && vofs history mnt/app/data'
show 'vofs restore mnt/app/data --at before && vofs -C mnt log'

say 'Go back to the snapshot.'
show 'vofs -C mnt rollback before && cat mnt/app/config'
show 'vofs -C mnt status'
show 'vofs unmount mnt && vofs fsck work.img'
