#!/bin/sh
# Let several attempts, such as coding agents, work on one tree at once, and keep one of them.
# shellcheck disable=SC2016 source=examples/scratch.sh
. "$(dirname "$0")/scratch.sh"

mount_a_new_store
cd mnt
echo 'echo $((6 + 7))' >answer.sh

say 'Each attempt edits the same file, at the same path, in a transaction of its own.'
show 'vofs run --keep --name minus -- sed -i "s/+/-/" answer.sh &'
show 'vofs run --keep --name times -- sed -i "s/+/*/" answer.sh &'
show 'vofs run --keep --name modulo -- sed -i "s/+/%/" answer.sh &'
show 'wait && vofs txn list'

say 'Keep the one that passes the test.'
for attempt in minus times modulo; do
    if [ "$(sh ".vofs/txn/$attempt/answer.sh")" = 42 ]; then
        show "vofs diff $attempt --patch"
        show "vofs txn commit $attempt"
    else
        show "vofs txn abort $attempt"
    fi
done
show 'sh answer.sh'
