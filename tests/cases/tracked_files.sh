# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# What scans and applies keep of the files in a tracked directory, for an ordinary user.

# Prints all that must be kept of a tree. Unlike manifest, it has ACLs, and tells which names share
# a file.
likeness() (
    manifest "$1"
    cd "$1" || exit
    find . -type f -links +1 -printf '%i %p\n' | sort -k2 | awk '{ if (!($1 in first)) first[$1] = $2; print $2, first[$1] }'
    find . ! -type l -print0 | sort -z | xargs -0 getfacl -np
)

# Fills the working directory with every kind of file.
make_variety() {
    mkdir -p plain/deep empty sticky shared locked/inner
    echo text >plain/deep/f
    : >plain/nothing
    noise 300000 >plain/large
    printf '#!/bin/sh\n' >program
    echo secret >private
    echo kept >locked/inner/f
    ln plain/deep/f link
    ln plain/deep/f plain/link
    ln -s plain/deep/f relative
    ln -s /nowhere dangling
    ln -s plain to-directory
    mkfifo fifo
    truncate -s 64M sparse
    echo middle | dd of=sparse bs=1M seek=32 conv=notrunc status=none
    touch -- $'new\nline' $'\xff\xfe' ' space ' -dash 'star*' 'back\slash' "$(printf 'n%.0s' {1..255})" plain/.vofs
    setfattr -n user.note -v text plain/large
    setfattr -n user.binary -v 0x00ff00 plain
    setfattr -n user.empty locked/inner/f
    setfacl -m u:1234:r,g:99:rw private
    setfacl -d -m u:1234:rwx shared
    touch shared/inherits
    chmod 4750 program
    chmod 1777 sticky
    chmod g+s shared
    chmod 400 locked/inner/f
    chmod 555 locked/inner locked
    touch -h -d '2001-02-03 04:05:06.123456789' relative plain/large empty locked
    touch -d '1969-07-20' plain/nothing
}

# Changes each kind of file from make_variety.
change_variety() {
    echo more >>./link
    rm plain/link
    ln plain/large second
    ln -sfn elsewhere relative
    chmod 700 program
    setfattr -x user.binary plain
    setfattr -n user.note -v other plain/large
    setfacl -b private
    setfacl -k shared
    chmod u+w locked/inner
    echo new >locked/inner/g
    chmod u-w locked/inner
    rm fifo
    mkdir fifo
    echo inside >fifo/f
    rmdir empty
    echo file >empty
    mv -- $'new\nline' $'other\nline'
    echo end >>sparse
}

has_holes() {
    at_most "$(host_bytes "$1")" "$MIB"
}

scans_keep_all() {
    start_tracked
    local change
    for change in make_variety change_variety; do
        (cd mnt && $change)
        vofs -C mnt snapshot create $change
        likeness views/.vofs/snapshots/$change | diff <(likeness mnt) -
        has_holes views/.vofs/snapshots/$change/sparse
    done
    finish
}

test_scans_keep_all() {
    call_as_user scans_keep_all
}

applies_keep_all() {
    start_tracked
    local change work
    likeness mnt >empty
    vofs -C mnt snapshot create empty
    for change in make_variety change_variety; do
        work=$(vofs -C mnt txn begin work)
        (cd "$work" && $change)
        likeness "$work" >$change
        vofs -C mnt txn commit work
        likeness mnt | diff $change -
        has_holes mnt/sparse
        vofs -C mnt snapshot create $change
    done
    for change in make_variety empty change_variety; do
        vofs -C mnt rollback $change
        likeness mnt | diff $change -
    done
    finish
}

test_applies_keep_all() {
    call_as_user applies_keep_all
}

inodes() {
    stat -c %i "$@" | xargs
}

renames_move_files_and_directories() {
    start_tracked
    cd mnt || return
    mkdir -p a b outer/inner
    echo a | tee a/f >one
    echo b | tee b/f >two
    echo c | tee outer/inner/f >three
    local before
    before=$(inodes a b a/f b/f outer outer/inner outer/inner/f)
    vofs run -- sh -ec 'mv a t; mv b a; mv t b; mv one t; mv two one; mv three two; mv t three
        mv outer/inner t; mv outer t/inner; mv t outer'
    equal "$(cat a/f b/f one two three outer/f | xargs)" 'b a b c a c'
    equal "$(inodes b a b/f a/f outer/inner outer outer/f)" "$before"
    vofs undo
    equal "$(cat a/f b/f one two three outer/inner/f | xargs)" 'a b a b c c'
    equal "$(inodes a b outer outer/inner)" "$(cut -d' ' -f1,2,5,6 <<<"$before")"
    mv a renamed
    equal "$(vofs show)" $'R\ta\trenamed'
    cd ..
    finish
}

test_renames_move_files_and_directories_also_in_a_cycle() {
    call_as_user renames_move_files_and_directories
}

shared_file_is_never_changed_in_place() {
    start_tracked
    mkdir packages
    local change
    for change in 'echo more >>f' 'truncate -s 1 f' 'chmod 600 f' 'touch -d @1 f' 'setfattr -n user.a -v b f' \
        'setfacl -m u:1234:r f'; do
        rm -f packages/f mnt/f
        echo shared >packages/f
        ln packages/f mnt/f
        likeness packages | sed 's/ [12]$//; /^.\/f .\/f$/d' >before
        (cd "$(vofs -C mnt txn begin work)" && eval "$change")
        likeness views/.vofs/txn/work >wanted
        vofs -C mnt txn commit work
        likeness packages | sed 's/ [12]$//' | diff before -
        likeness mnt | diff wanted -
    done
    finish
}

test_file_that_is_linked_from_outside_is_never_changed_in_place() {
    call_as_user shared_file_is_never_changed_in_place
}

# refuses_each_change PATTERN: each way of changing mnt/d/f is refused whole.
refuses_each_change() {
    local said="^vofs: d/f: is in use by $1.*--force" change
    for change in 'echo new >d/f' 'rm -r d' 'mv d/f g'; do
        fails 125 "$said" vofs -C mnt run --name work -- sh -c "cd mnt; echo new >other; $change"
        fails 3 "$said" vofs -C mnt txn commit work --dry-run
        equal "$(vofs -C mnt txn commit work --json | jq -c .conflicts || true)" '["d/f"]'
        vofs -C mnt txn abort work
    done
    fails 3 "$said" vofs -C mnt rollback old
    fails 3 "$said" vofs restore mnt/d --at old
    fails 3 "$said" vofs -C mnt undo
    equal "$(cat mnt/d/f mnt/other | xargs)" 'live live'
}

files_in_use_refuse() {
    start_tracked
    mkdir mnt/d
    echo old | tee mnt/d/f >mnt/other
    vofs -C mnt snapshot create old
    echo live | tee mnt/d/f >mnt/other
    local kind
    for kind in posix ofd flock reader writer; do
        : >held
        case $kind in
        reader) (exec 3<mnt/d/f && flock -s 3 && echo >held && exec sleep 300) & ;;
        writer) (exec 3>>mnt/d/f && echo >held && exec sleep 300) & ;;
        *) probe lock $kind mnt/d/f >held & ;;
        esac
        eventually test -s held
        refuses_each_change "(probe|sleep) \\($!\\)"
        kill $!
        wait $! || true
    done
    exec 3<mnt/other 4>>mnt/d/f
    vofs -C mnt run -- sh -c 'echo new >mnt/other; touch mnt/d/beside'
    vofs -C mnt rollback old --force
    exec 3<&- 4>&-
    equal "$(cat mnt/d/* mnt/other | xargs)" 'old old'
    finish
}

test_file_that_is_locked_or_open_for_writing_refuses_the_change() {
    call_as_user files_in_use_refuse
}

sqlite_refuses() {
    start_tracked
    local mode
    for mode in wal delete; do
        sqlite3 mnt/$mode.db "pragma journal_mode=$mode; create table t(a); insert into t values(1)"
        vofs -C mnt snapshot create $mode
        mkfifo to-$mode
        sqlite3 mnt/$mode.db <to-$mode >answer &
        exec 3>to-$mode
        echo 'insert into t values(2); select count(*) from t;' >&3
        eventually grep -qx 2 answer
        fails 3 "$mode.db.*is in use by sqlite3 \\($!\\)" vofs -C mnt rollback $mode
        echo 'insert into t values(3);' >&3
        exec 3>&-
        wait $!
        equal "$(sqlite3 mnt/$mode.db 'pragma integrity_check; select sum(a) from t' | xargs)" 'ok 6'
        vofs -C mnt rollback $mode
        equal "$(sqlite3 mnt/$mode.db 'pragma integrity_check; select sum(a) from t' | xargs)" 'ok 1'
        rm answer
    done
    finish
}

test_open_sqlite_database_is_not_rolled_back() {
    call_as_user sqlite_refuses
}

test_scan_reads_a_file_that_a_file_server_has_leased() {
    start_tracked
    echo old >mnt/f
    vofs -C mnt checkpoint
    echo new >mnt/f
    mkfifo release
    exec 3<>release
    probe lease mnt/f <release >said 3>&- &
    eventually grep -q held said
    vofs -C mnt snapshot create leased 3>&- &
    eventually grep -q wanted said
    exec 3>&-
    wait $!
    equal "$(cat views/.vofs/snapshots/leased/f)" new
    finish
}

test_rollback_leaves_alone_what_has_been_excluded_since() {
    mkdir -p mnt/build
    echo old | tee mnt/source >mnt/build/product
    start_tracked
    vofs -C mnt snapshot create old
    echo new | tee mnt/source >mnt/build/product
    vofs init mnt --exclude mnt/build
    local told=$'vofs: these paths are outside the tree, so they stay as they are:\n    build'
    equal "$(vofs -C mnt rollback old 2>&1 >/dev/null)" "$told"
    equal "$(cat mnt/source mnt/build/product | xargs)" 'old new'
    echo new >mnt/source
    equal "$(vofs restore --at old mnt 2>&1 >/dev/null)" "$told"
    equal "$(cat mnt/source mnt/build/product | xargs)" 'old new'
    vofs -C mnt snapshot create excluded
    echo new >mnt/source
    equal "$(vofs restore --at old mnt/source 2>&1 >/dev/null)" ''
    echo new >mnt/source
    equal "$(vofs -C mnt rollback excluded 2>&1 >/dev/null)" ''
    vofs -C mnt run -- true
    equal "$(cat mnt/build/product) $(ls views/build)" 'new '
    finish --partly
}

test_change_is_refused_if_another_directory_has_taken_the_path_since_the_scan() {
    start_tracked
    echo mine >mnt/f
    echo work >"$(vofs -C mnt txn begin work)/new"
    mv mnt moved
    mkdir mnt
    echo other >mnt/f
    fails 1 'Remote I/O' setfattr -n user.vofs.commit -v work views/.vofs
    equal "$(ls mnt) $(cat mnt/f)" 'f other'
    vofs -C moved txn commit work
    equal "$(cat moved/* | xargs)" 'mine work'
}

test_gits_index_is_valid_in_a_run() {
    mkdir -p mnt/src
    echo old | tee mnt/src/{a,b} >mnt/c
    touch -d 2020-01-01 mnt/src/* mnt/c
    git -C mnt init -q
    git -C mnt add .
    start_tracked
    cd mnt || return
    vofs run -- git diff-files --quiet
    equal "$(vofs run -- sh -c 'git status >/dev/null; touch new; find . -printf "%i\n"' | sort | uniq -d)" ''
    git diff-files --quiet
    vofs unmount .
    vofs run -- git diff-files --quiet
    # Another content must not pass for the host's file, whatever its size and mtime.
    vofs snapshot create before
    echo new >c
    touch -d 2020-01-01 c
    local on_host
    on_host=$(stat -c %.9Z c)
    equal "$(vofs run -- stat -c %.9Z c)" "$on_host"
    [ "$(vofs run --from before -- stat -c %.9Z c)" != "$on_host" ]
    [ "$(vofs run -- sh -c 'echo own >c; touch -d 2020-01-01 c; stat -c %.9Z c')" != "$on_host" ]
}

test_file_of_another_user_is_changed_only_by_force() {
    need_root
    mkdir -m 777 home-shared
    echo old >home-shared/theirs
    chmod 666 home-shared/theirs
    call_as_user change_file_of_another_user
}

change_file_of_another_user() {
    mkdir project
    mv ../home-shared/theirs project
    vofs init project >/dev/null
    cd project || return
    echo new >"$(vofs txn begin work)/theirs"
    fails 3 'theirs: belongs to another user.*--force' vofs txn commit work
    equal "$(cat theirs)" old
    vofs txn commit work --force
    equal "$(cat theirs)" new
}

test_scan_on_tmpfs_relies_on_no_time() {
    make_host tmpfs
    rmdir mnt
    mkdir host/project
    echo old >host/project/f
    vofs init host/project --store host/store >/dev/null
    vofs -C host/project snapshot create before
    probe map host/project/f new true
    equal "$(vofs -C host/project diff before)" $'M\tf'
}

test_edits_of_a_file_with_hard_links_merge() {
    mkdir mnt
    seq 9 >mnt/a
    ln mnt/a mnt/b
    start_tracked
    echo 10 >>"$(vofs -C mnt txn begin work)/a"
    printf 0 | dd of=mnt/b conv=notrunc status=none
    vofs -C mnt txn commit work --merge
    equal "$(xargs <mnt/b) $(stat -c %h mnt/a)" '0 2 3 4 5 6 7 8 9 10 2'
    finish
}

start_repository() {
    mkdir mnt
    echo old | tee mnt/f >mnt/g
    git -C mnt init -q
    git -C mnt add .
    start_tracked
    cd mnt || return
}

test_gits_lock_leaves_no_trace() {
    start_repository
    vofs run -- sh -c 'echo new >f; git add f'
    equal "$(stat -c %.9Y .git)" "$(stat -c %.9Y ../views/.git)"
    touch .git/index.lock
    vofs snapshot create locked
    rm .git/index.lock
    echo newer >f
    git add f
    vofs rollback locked
    equal "$(git show :f) $(vofs snapshot list --json | jq length)" 'new 1'
}

test_gits_lock_is_released_from_a_directory_that_becomes_read_only() {
    call_as_user make_repository_read_only
}

make_repository_read_only() {
    git init -q project
    cd project || return
    echo old >f
    git add f
    vofs init >/dev/null
    vofs run -- sh -c 'echo new >f; git add f; chmod a-w .git'
    absent .git/index.lock
    equal "$(git show :f) $(stat -c %A .git | tr -cd w)" 'new '
}

test_merge_takes_no_lease_on_a_file_that_it_changes() {
    need_root
    start_repository
    vofs run --keep --name work -- sh -c 'echo new >f; git add f; chmod 600 .git/config'
    echo other >g
    git add g
    # The search for leaks does not work under strace.
    ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 strace -qq -o ../calls -e trace=fcntl vofs txn commit work --merge
    equal "$(grep -c F_SETLEASE ../calls || true) $(stat -c %a .git/config) $(git show :f :g | xargs)" '0 600 new other'
}

test_file_that_changes_while_it_is_read_does_not_pass_for_the_hosts() {
    need_root
    start_repository
    local pid tracer before
    pid=$(vofs status --json | jq .pid)
    echo again >f
    before=$(stat -c %.9Z f)
    strace -fqq -o ../calls -p "$pid" -P "$PWD/f" -e trace=pread64 -e inject=pread64:delay_enter=1s:when=1 &
    tracer=$!
    eventually is_traced "$pid"
    vofs run -- sh -c 'cat f; stat -c %.9Z f' >../seen &
    eventually grep -q pread ../calls
    printf later | dd of=f conv=notrunc status=none
    wait $!
    kill "$tracer"
    wait "$tracer" || true
    equal "$(head -n 1 ../seen)" later
    [ "$(tail -n 1 ../seen)" != "$before" ]
}
