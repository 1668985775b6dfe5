#!/bin/bash
# What a long history costs. Each snapshot and each commit replaces one name. The environment can
# set these, and more in bench/lib:
#
#   SNAPSHOTS='1000 16000 65000'   in each store
#   COMMITS=20000                  of which the first and the last tenth are compared
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${SNAPSHOTS:=1000 16000 65000}" "${COMMITS:=20000}"
check_counts COMMITS
read -ra counts <<<"$SNAPSHOTS"

new_store() {
    quietly vofs mkfs store.img --force
    mount_vofs store.img store
}

# show_ms ROW TITLE [MEASURE [TARGET]]
show_ms() {
    show "$2" "$(calculate "$(median "$count" "$1" "${3:-seconds}") * 1000")" ms "${4:-}"
}

# show_linear ROW TITLE
show_linear() {
    show_ms "$@"
    ((count == counts[0])) || show "  for each snapshot / the same at ${counts[0]}" \
        "$(calculate "$(median "$count" "$1") / $count / $(median "${counts[0]}" "$1") * ${counts[0]}")" '' '<= 2'
}

measure_snapshots() {
    check_counts count
    new_store
    quietly "$work" take-snapshots store "$count"
    unmount store
    for _ in 1 2 3; do record "$count" fsck time vofs fsck store.img; done
    mount_vofs store.img store
    for _ in 1 2 3; do record "$count" history time vofs history store/common; done
    record "$count" drop drop-snapshots store "$count"
    record "$count" status time vofs -C store status
    record "$count" settle time timeout 600 sh -c \
        'while vofs -C store status --json | grep -q "\"settling\": true"; do :; done'
    unmount store

    printf '\n%s snapshots\n' "$count"
    show_linear fsck fsck
    show_linear history 'vofs history of a file that each has changed'
    show_linear drop 'deleting them all, the oldest first'
    show_ms drop '  the longest deletion' worst '<= 100'
    show_ms status 'status straight after that' seconds '<= 100'
    show_ms settle 'the further wait until its figures have settled'
}

measure_commits() {
    local tenth=$(((COMMITS + 9) / 10))
    new_store
    record commits first commits store 0 $tenth
    quietly "$work" commits store $tenth $((8 * tenth))
    record commits last commits store $((9 * tenth)) $tenth
    unmount store
    echo
    show "a commit after $((9 * tenth)) / one of the first $tenth" \
        "$(calculate "$(median commits last) / $(median commits first)")" '' '<= 1.3'
}

begin history
describe_machine
for count in "${counts[@]}"; do measure_snapshots; done
measure_commits
printf '\nRaw results: %s\n' "$results"
