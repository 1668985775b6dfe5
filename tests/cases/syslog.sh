# shellcheck shell=bash
# Where the daemon's messages go. Each test has a /dev of its own, in which /dev/log leads to the
# file ./messages.

listen_and_run() {
    mkdir dev
    mount -t tmpfs dev dev
    cp -a /dev/{null,zero,urandom,fuse,fd} dev
    mount --bind dev /dev
    # shellcheck disable=SC2016 # for perl
    perl -MIO::Socket::UNIX -e '$| = 1;
        my $log = IO::Socket::UNIX->new(Type => SOCK_DGRAM, Local => "/dev/log") or die $!;
        print s/\s+$//r, "\n" while defined $log->recv($_, 65536)' >messages &
    listener=$!
    trap 'timeout 20 vofs unmount mnt 2>/dev/null || true; kill $listener' EXIT
    eventually test -S /dev/log
    "$1"
}

with_own_log() {
    need_root
    need_fuse
    mkdir mnt
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m bash -c '. "$0/lib"; . "$0/syslog.sh"; listen_and_run "$1"' "$SOURCE/tests/cases" "$1"
}

# Mounts with a mirror that is not there, which the daemon reports when it closes.
mount_degraded() {
    vofs mirror keygen key
    unshare -n vofs mount "$@" mnt -o mirror=127.0.0.1:7070,mirror_key=key,mirror_timeout=1
}

in_the_background() {
    local image=$'two\nlines %s%n' tag
    vofs mkfs "$image" --size 64M
    mount_degraded "$image" 2>errors
    tag="vofsd\[$(status_of pid)\]: two lines %s%n"
    vofs unmount mnt
    # The facility is daemon (3), and the levels are info (6) and warning (4).
    eventually grep -q "^<28>.* $tag: is closed with its mirror behind" messages
    grep -q "^<30>.* $tag: is mounted$" messages
    fails 1 '^$' grep 'is closed' errors
}

test_background_daemon_logs_to_syslog() {
    with_own_log in_the_background
}

with_a_full_host() {
    mkdir host
    mount -t tmpfs -o size=32m host host
    vofs mkfs host/img --size 256M
    vofs mount host/img mnt
    fails 1 'No space left' dd if=/dev/urandom of=mnt/f bs=1M count=64
    eventually grep -q '^<27>.*: host/img: the host has no space' messages
}

test_failure_is_logged_as_an_error() {
    with_own_log with_a_full_host
}

with_libfuse_talking() {
    vofs mkfs img --size 64M
    vofs mount img mnt -o debug
    mkdir mnt/directory
    eventually grep -q '^<31>.*: img: .*opcode: MKDIR' messages
}

test_messages_of_libfuse_are_logged_too() {
    with_own_log with_libfuse_talking
}

in_the_foreground() {
    vofs mkfs img --size 64M
    mount_degraded -f img 2>errors &
    eventually mountpoint -q mnt
    vofs unmount mnt
    wait $!
    grep -q '^vofs: img: is closed with its mirror behind' errors
    logger --socket-errors=on 'the end'
    eventually grep -q 'the end' messages
    equal "$(wc -l <messages)" 1
}

test_foreground_daemon_writes_to_standard_error() {
    with_own_log in_the_foreground
}
