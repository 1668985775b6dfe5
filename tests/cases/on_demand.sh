# shellcheck shell=bash
# The life of a tracked directory's daemon: starting on demand, ending when idle, and being replaced.

# Prints the ids of this test's daemons, without starting one.
daemons() {
    local pid
    for pid in $(pgrep -f -- "vofsd -t $HOME/"); do
        if grep -qsx vofsd "/proc/$pid/comm"; then echo "$pid"; fi
    done
}

mount_count() {
    findmnt -rn | grep -c "$XDG_RUNTIME_DIR/vofs/" || true
}

is_idle() {
    [ -z "$(daemons)" ]
}

# Tracks mnt, and leaves its daemon stopped.
start_stopped() {
    mkdir mnt
    echo text >mnt/f
    start_tracked
    vofs unmount mnt
    eventually is_idle
}

test_racing_commands_start_one_daemon() {
    start_stopped
    local pids=() i pid
    for i in $(seq 20); do
        vofs -C mnt status --json >"status$i" &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    equal "$(jq .pid status* | sort -u)" "$(daemons)"
    equal "$(mount_count)" 1
}

test_daemon_inherits_nothing() {
    start_stopped
    local pid
    # The pipes end only if the daemon holds none of them.
    (cd mnt && ulimit -St 5 && trap '' TERM &&
        SECRET=hidden timeout 60 script -qec 'vofs status 2>&1 7>&1 8<f | cat' /dev/null 9>&1 | cat)
    pid=$(daemons)
    equal "$(readlink "/proc/$pid/"{cwd,fd/[012]} | xargs)" '/ /dev/null /dev/null /dev/null'
    equal "$(find "/proc/$pid/fd" -lname 'pipe:*' -o -lname '/dev/pts/*' -o -lname '*/mnt/f')" ''
    equal "$(ps -o tty=,sid= -p "$pid" | xargs) $(grep -c SECRET "/proc/$pid/environ")" "? $pid 0"
    grep -E '^Max cpu time +unlimited' "/proc/$pid/limits"
    kill "$pid"
    eventually is_idle
}

test_idle_daemon_ends_and_its_transactions_stay_open() {
    start_stopped
    local view
    view=$(vofs -C mnt txn begin work)
    echo more >"$view/g"
    vofs unmount mnt
    VOFS_IDLE_SECONDS=0.02 vofs -C mnt status
    eventually is_idle
    equal "$(mount_count)" 0
    equal "$(transactions) $(cat "$view/g")" 'work:open more'
    vofs -C "$view" txn commit work
    equal "$(cat mnt/g)" more
    finish
}

# stays_during COMMAND...: the command makes the file 'using', and goes on until that is removed. The
# daemon must outlive many idle periods meanwhile, and end afterwards.
stays_during() {
    local pid
    "$@" &
    eventually test -e using
    pid=$(daemons)
    sleep 0.5
    kill -0 "$pid"
    mountpoint -q "$(readlink views)"
    rm using
    wait $!
    eventually is_idle
}

use() {
    touch "$top/using"
    while [ -e "$top/using" ]; do sleep 0.02; done
}

# Only the handle keeps the daemon until the setup is in place.
use_after() (
    vofs -C mnt run --in work -- sh -c 'touch begun; while [ -e begun ]; do sleep 0.01; done' &
    eventually test -e begun
    eval "$1"
    rm "$top/begun"
    wait $!
    use
)

test_daemon_stays_while_it_is_in_use() {
    start_stopped
    export top=$PWD VOFS_IDLE_SECONDS=0.02
    export -f use
    vofs -C mnt txn begin work
    stays_during vofs -C mnt run -- bash -c use
    stays_during use_after 'cd views/.vofs/txn/work'
    stays_during use_after 'exec 7<views/.vofs/txn/work/f'
}

test_commands_never_fail_for_a_daemon_that_is_leaving() {
    start_stopped
    local i worker pids=() pid
    export VOFS_IDLE_SECONDS=0.01
    for worker in 1 2; do
        for i in $(seq 25); do
            status_of pid >>"seen$worker"
            sleep "0.0$((i % 8))"
        done &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    equal "$(cat seen? | wc -l)" 50
    eventually is_idle
    vofs fsck "$(store_of mnt)/image"
}

test_next_command_clears_up_after_a_killed_daemon_or_a_reboot() {
    start_tracked
    vofs -C mnt snapshot create first
    kill -9 "$(status_of pid)"
    touch mnt/new
    equal "$(vofs -C mnt diff first)" $'A\tnew'
    equal "$(mount_count)" 1
    kill_daemon
    vofs unmount mnt
    equal "$(mount_count)" 0
    kill_daemon
    fusermount3 -uz "$(readlink views)"
    rm -r "$XDG_RUNTIME_DIR/vofs"
    vofs -C mnt rollback first
    absent mnt/new
}

test_daemon_is_replaced_after_an_upgrade_once_that_is_safe() {
    share_programs
    start_tracked
    local old view
    view=$(vofs -C mnt txn begin work)
    old=$(status_of pid)
    cp bin/vofsd bin/new
    mv bin/new bin/vofsd
    equal "$(cd "$view" && vofs status --json | jq .pid)" "$old"
    [ "$(status_of pid)" != "$old" ]
    eventually has_ended "$old"
    equal "$(status_of pid) $(transactions)" "$(daemons) work:open"
}

test_commands_share_the_daemon_whatever_their_runtime_directory() {
    need_root
    share_programs
    start_stopped
    local pid
    pid=$(status_of pid)
    equal "$(env -u XDG_RUNTIME_DIR vofs -C mnt status --json | jq .pid)" "$pid"
    vofs unmount mnt
    # The name in /tmp is another user's, so the daemon goes on to /var/tmp.
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m sh -ec 'mount -t tmpfs tmp /var/tmp; mkdir /var/tmp/tmp
        mount --rbind "$0" /var/tmp/tmp; mount -t tmpfs tmp /tmp; mkdir -p "$0" /tmp/vofs-0
        mount --rbind /var/tmp/tmp "$0"; chown 7 /tmp/vofs-0
        env -u XDG_RUNTIME_DIR bin/vofs -C mnt txn begin' "$(dirname "$PWD")" >view
    grep '^/var/tmp/vofs-0/' view
    # That daemon's mount is out of sight here, so it makes way for another.
    [[ $(vofs -C mnt txn begin second) == "$XDG_RUNTIME_DIR"/vofs/* ]]
}

test_no_daemon_is_started_by_accident() {
    start_stopped
    mkdir other
    (cd mnt && offered rollback '' && offered restore f --at '')
    vofs init --list
    vofs unmount mnt
    vofs mkfs img --size 16M
    vofs mount img other
    fails 1 "from inside 'vofs run'" vofs -C other run -- vofs -C mnt log
    fails 1 "from inside 'vofs run'" vofs -C other run --allow / -- env -u VOFS_TXN vofs -C mnt log
    mkdir mnt/inner
    vofs unmount other
    vofs mount img mnt/inner
    vofs -C mnt/inner status
    vofs unmount mnt/inner
    is_idle
    vofs -C mnt snapshot create first
    touch mnt/new
    equal "$(cd mnt && offered rollback '')" first
    absent views/new
}

test_library_scans_before_each_call() {
    start_stopped
    local answer
    coproc probe snapshots mnt
    for name in one two; do
        touch "mnt/$name"
        echo "$name" >&"${COPROC[1]}"
        read -r answer <&"${COPROC[0]}"
        equal "$answer" Success
        test -e "views/.vofs/snapshots/$name/$name"
    done
    mv mnt old
    mkdir -p mnt/other
    echo three >&"${COPROC[1]}"
    read -r answer <&"${COPROC[0]}"
    equal "$answer" 'Remote address changed'
    fails 1 'another vofs command is at work' vofs unmount old
}

test_ordinary_user_needs_no_root_for_any_of_it() {
    as_user <<'END' >seen
mkdir project && echo text >project/f
vofs init project >/dev/null
cd project
view=$(vofs txn begin work)
kill -9 "$(vofs status --json | jq .pid)"
rm f
vofs undo >/dev/null 2>&1
cat f
vofs unmount .
pid=$(VOFS_IDLE_SECONDS=0.02 vofs status --json | jq .pid)
timeout 60 sh -c "while grep -qs '^State:.[^Z]' /proc/$pid/task/*/status; do sleep 0.01; done"
mkdir -p "$view" 2>/dev/null || echo sealed
vofs deinit --force 2>/dev/null
ls ~/.local/share/vofs "$XDG_RUNTIME_DIR/vofs" | grep -v :
END
    equal "$(xargs <seen)" 'text sealed registry'
}
