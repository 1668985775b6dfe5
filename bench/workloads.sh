#!/bin/bash
# Everyday work on vofs and its peers, which take turns in one run. Prints medians, and ratios
# against their targets. The environment can narrow it, and bench/lib tells what else it can set:
#
#   PEERS='passthrough vofs' ROWS='untar rm' ROUNDS=3 bench/workloads.sh
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
# shellcheck source=bench/peers
source "$here/peers"

all_peers=(ext4 btrfs passthrough zfs-fuse gocryptfs vofs vofs-encrypted vofs-txn vofs-snapshots)
all_rows=(write read random-read overwrite append sqlite untar read-tree rm)
: "${PEERS:=${all_peers[*]}}" "${ROWS:=${all_rows[*]}}" "${ROUNDS:=5}"
: "${FILE_MIB:=512}" "${TREE_FILES:=10000}" "${SNAPSHOTS:=1000}"
check_choice peer "$PEERS" "${all_peers[@]}"
check_choice row "$ROWS" "${all_rows[@]}"
check_counts ROUNDS FILE_MIB TREE_FILES SNAPSHOTS

declare -A titles=(
    [write]="write $FILE_MIB MiB of noise"
    [read]='read it, cold'
    [random-read]='4000 random 4 KiB reads, cold'
    [overwrite]='10000 random 4 KiB overwrites'
    [append]='500 x append 4 KiB and fsync'
    [sqlite]='200 SQLite commits'
    [untar]="untar $TREE_FILES files, $((TREE_FILES * 8 / 1000)) MB"
    [read-tree]='read that tree, cold'
    [rm]='rm -r that tree'
)
# The most that vofs may take, as a multiple of the passthrough's time.
declare -A targets=(
    [write]=1.2 [read]=0.5 [random-read]=1.0 [overwrite]=1.2 [append]=1.0 [sqlite]=0.8
    [untar]=0.6 [read-tree]=0.5 [rm]=0.4
)
# The rows that must run before a row, even if they were not chosen, so that it always starts from
# the same state.
declare -A needs=(
    [read]=write [random-read]=write [overwrite]=write [read-tree]=untar [rm]='untar read-tree'
)

make_inputs() {
    if among untar "${steps[@]}"; then
        bounded "$work" source tree "$TREE_FILES" $((TREE_FILES * 8000)) 32
        tar -cf tree.tar --sort=name --mtime=@1700000000 --owner=0 --group=0 tree
        rm -r tree
    fi
    {
        echo 'CREATE TABLE log (id INTEGER PRIMARY KEY, line TEXT);'
        seq -f "INSERT INTO log (line) VALUES ('%0100.0f');" 199
    } >commits.sql
}

go_cold() {
    peer_unmount "$peer"
    peer_mount "$peer"
    drop_caches
}

# timed WORK_ARGUMENT...
timed() {
    flush "$top"
    if among "$row" "${rows[@]}"; then record "$peer" "$row" "$@"; else quietly "$work" "$@"; fi
}

# durably PROGRAM ARGUMENT...
durably() {
    # Only zfs-fuse is not durable after the syncs of time-durable. Setting a property makes it
    # commit everything.
    [[ $peer != zfs-fuse ]] || set -- sh -c "\"\$@\" && zfs set bench:row=$row $pool" sh "$@"
    timed time-durable "$top" "$scratch" "$@"
}

# Loads a program into the cache. Only the peer should be cold.
warm() {
    "$1" --version >/dev/null
}

run_row() {
    peer_keep_past "$peer" "$row"
    case $row in read | random-read | overwrite | read-tree) go_cold ;; esac
    case $row in
    write) timed write "$top/big" "$FILE_MIB" ;;
    read) timed read "$top/big" ;;
    random-read) timed random-read "$top/big" 4000 1 ;;
    overwrite) timed overwrite "$top/big" 10000 2 ;;
    append) timed append "$top/log" 500 ;;
    sqlite)
        warm sqlite3
        timed time sqlite3 -bail -init /dev/null "$top/db" '.read commits.sql'
        ;;
    untar)
        warm tar
        cat tree.tar >/dev/null
        durably tar -xf tree.tar -C "$top"
        ;;
    read-tree)
        warm tar
        timed time tar -cf - -C "$top" tree
        ;;
    rm)
        warm rm
        durably rm -r "$top/tree"
        ;;
    esac
}

choose() {
    local lack wanted=
    peers=() rows=() steps=()
    for peer in "${all_peers[@]}"; do
        among "$peer" "$PEERS" || continue
        lack=$(lack_of "$peer")
        if [[ -z $lack ]]; then peers+=("$peer"); else echo "$peer is skipped: $lack"; fi
    done
    for row in "${all_rows[@]}"; do
        among "$row" "$ROWS" || continue
        if [[ $row == sqlite ]] && ! has sqlite3; then
            echo "$row is skipped: sqlite3 is not installed"
            continue
        fi
        rows+=("$row")
        wanted+=" $row ${needs[$row]:-}"
    done
    for row in "${all_rows[@]}"; do
        ! among "$row" "$wanted" || steps+=("$row")
    done
    ((${#peers[@]} && ${#rows[@]})) || fail "nothing is left to run; see './bootstrap bench'"
}

print_medians() {
    printf '\n%-30s' "seconds, median of $ROUNDS"
    for peer in "${peers[@]}"; do printf ' %7s' "$peer"; done
    for row in "${rows[@]}"; do
        printf '\n%-30s' "${titles[$row]}"
        for peer in "${peers[@]}"; do
            printf ' %*.3f' $((${#peer} > 7 ? ${#peer} : 7)) "$(median "$peer" "$row")"
        done
    done
    echo
}

# print_ratios PEER BASE [TARGET]
print_ratios() {
    among "$1" "${peers[@]}" && among "$2" "${peers[@]}" || return 0
    local ratio target
    printf '\n%-30s %7s  %s\n' "$1 / $2" ratio target
    for row in "${rows[@]}"; do
        ratio=$(calculate "$(median "$1" "$row") / $(median "$2" "$row")")
        target=${3:-<= ${targets[$row]}}
        printf '%-30s %7.2f  %-8s %s\n' "${titles[$row]}" "$ratio" "$target" \
            "$(verdict "$ratio" "$target")"
    done
}

need_root
begin workloads
describe_machine
choose
! among passthrough "${peers[@]}" || build_passthrough
make_inputs
for row in "${rows[@]}"; do add_result - "$row" title "${titles[$row]}"; done

for ((round = 1; round <= ROUNDS; round++)); do
    echo "round $round of $ROUNDS" >&2
    # The order of the peers alternates, so that no peer always follows the same other one and meets
    # the disk work which that one left.
    for ((turn = 0; turn < ${#peers[@]}; turn++)); do
        peer=${peers[round % 2 ? turn : -1 - turn]}
        peer_create "$peer"
        for row in "${steps[@]}"; do run_row; done
        peer_destroy "$peer"
    done
done

print_medians
print_ratios vofs passthrough
print_ratios vofs-encrypted gocryptfs '< 1'
print_ratios vofs-txn vofs '<= 1.15'
print_ratios vofs-snapshots vofs '<= 1.15'
printf '\nRaw results: %s\n' "$results"
if among passthrough "${peers[@]}"; then
    "$here/chart.sh" "$results" >"${results%.tsv}.svg"
    echo "Chart: ${results%.tsv}.svg"
fi
