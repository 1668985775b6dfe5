# shellcheck shell=bash
# The number of round trips that common work takes. Round trips are most of its time.

# Prints the requests that a command causes, as NAME=COUNT per file. Requests that come clearly less
# than once per file are left out.
requests_of() {
    stat -f mnt >/dev/null
    : >trace
    "$@"
    stat -f mnt >/dev/null
    grep -ao 'opcode: [A-Z_]*' trace | sort | uniq -c | awk '$1 >= 90 { print $3 "=" int($1 / 100) }' |
        grep -v 'RELEASE\|FORGET' | xargs
}

start_traced() {
    need_fuse
    mkdir mnt
    vofs mkfs img
    vofs mount img mnt -f -o debug 2>>trace &
    eventually mountpoint -q mnt
}

fill_directory() {
    local i
    for ((i = 0; i < 100; i++)); do echo text >"mnt/d/$i"; done
}

test_write_takes_one_round_trip() {
    start_traced
    equal "$(requests_of dd if=/dev/urandom of=mnt/f bs=4K count=100 status=none)" WRITE=1
    equal "$(requests_of dd if=/dev/urandom of=mnt/f bs=512K count=100 iflag=fullblock status=none)" \
        WRITE=1
    finish
}

test_new_file_takes_at_most_five_and_is_read_again_with_one() {
    start_traced
    mkdir mnt/d
    # Linux 6.18 asks for the directory's attributes after each file, and 7.3 does not.
    equal "$(requests_of fill_directory | sed 's/ GETATTR=1 / /')" 'CREATE=1 GETXATTR=1 LOOKUP=1 WRITE=1'
    cat mnt/d/* mnt/d/* >/dev/null
    stat mnt/d/* >/dev/null
    equal "$(requests_of wc -l mnt/d/* | tail -n 1 | grep -o '[A-Z].*')" OPEN=1
    equal "$(requests_of stat -c '' mnt/d/* | xargs)" ''
    finish
}

# A statfs of any other node makes the daemon run the collector first.
test_command_asks_for_no_statfs_but_that_of_the_control_directory() {
    start_traced
    : >trace
    stat -f mnt/.vofs >/dev/null
    vofs -C mnt snapshot create s
    vofs -C mnt txn begin t
    vofs -C mnt diff t
    vofs -C mnt txn commit t
    equal "$(grep -ao 'STATFS.*nodeid: [0-9]*' trace | sort -u | wc -l)" 1
    finish
}

anonymous_kib() {
    awk '/^RssAnon/ { print $2 }' "/proc/$1/status"
}

test_idle_threads_keep_no_large_request() {
    local pid before i writers=()
    start
    pid=$(status_of pid)
    head -c 16M /dev/urandom >mnt/first
    before=$(anonymous_kib "$pid")
    for ((i = 0; i < 16; i++)); do
        dd if=/dev/zero of="mnt/$i" bs=1M count=16 status=none &
        writers+=($!)
    done
    for i in "${writers[@]}"; do wait "$i"; done
    # A sanitizer or huge pages would give each thread as much again.
    if [[ $TEST_CC != *sanitize* ]] && ! grep -qsF '[always]' /sys/kernel/mm/transparent_hugepage/enabled; then
        eventually is_less_than $((before + 4096)) anonymous_kib "$pid"
    fi
    finish
}
