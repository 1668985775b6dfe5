# shellcheck shell=bash
# A daemon that is short of memory and threads. The sanitizers would die of that themselves.

test_commit_is_whole_or_refused_and_the_daemon_serves_on() {
    vofs mkfs img --size 64M
    mkdir -p mnt
    local spare_kib pid work i fd fds refusals=0 commits=0
    for spare_kib in 0 1000 5000 {9000..90000..3000} 4000000; do
        vofs mount img mnt
        work=$(vofs -C mnt txn begin setup)
        for i in {1..60}; do printf '%20000s' old >"$work/$i"; done
        vofs -C mnt txn commit setup
        work=$(vofs -C mnt txn begin work)
        for i in {1..60}; do printf '%*s' $((i % 2 ? 5 : 45000)) new >"$work/$i"; done
        remount
        pid=$(status_of pid)
        fds=()
        for i in {1..60}; do exec {fd}<>"mnt/$i" && fds+=("$fd"); done
        prlimit --pid "$pid" \
            --as=$((($(awk '$1 == "VmSize:" {print $2}' "/proc/$pid/status") + spare_kib) * 1024)):
        if setfattr -n user.vofs.commit -v work mnt/.vofs 2>said; then
            commits=$((commits + 1))
        else
            grep -q 'Cannot allocate memory' said || die "$(cat said)"
            refusals=$((refusals + 1))
            prlimit --pid "$pid" --as=unlimited:
            equal "$(cat mnt/{1..60} | wc -c) $(transactions)" '1200000 work:open'
            vofs -C mnt txn commit work
        fi
        prlimit --pid "$pid" --as=unlimited:
        equal "$(cat mnt/{1..60} | wc -c)" 1350150
        for fd in "${fds[@]}"; do exec {fd}<&-; done
        vofs unmount mnt
    done
    at_most 1 "$refusals"
    at_most 1 "$commits"
    vofs fsck img
}
