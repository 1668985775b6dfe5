# shellcheck shell=bash
# The inotify events of a switch, against those of the same change by hand.

KINDS=create,delete,modify,attrib,close_write,moved_from,moved_to,delete_self,move_self

fill() {
    mkdir -p "$1"/{d/inner,e}
    echo old | tee "$1"/{f,g,d/f} >"$1/d/inner/f"
    ln -s f "$1/link"
}

# listen TOP PATH...: writes the events to the file heard, until stop_listening.
listen() {
    top=$1
    : >listening
    shift
    inotifywait -m -e $KINDS --format '%w%f %e' "${@/#/$top/}" >heard 2>listening &
    listener=$!
    trap 'rm -f held; kill "$listener" 2>/dev/null || true' EXIT
    eventually grep -q established listening
}

# Events come in the order of the switches, so that of a last one ends them.
stop_listening() {
    if [ "$top" = plain ]; then
        touch plain/end
    elif [ "$top" = mnt/.vofs/txn/work ]; then
        touch mnt/end
        vofs -C mnt txn update work
    else
        touch "$(vofs -C mnt txn begin last)/end"
        vofs -C mnt txn commit last
    fi
    eventually grep -q 'end CLOSE_WRITE' heard
    kill "$listener"
    sed -E "s|^$top/||; /^..(end|.vofs) /d" heard | sort -u
}

WATCHED=(. d d/inner e f d/f)

by_hand() {
    rm -rf plain
    fill plain
    listen plain "${WATCHED[@]}"
    (cd plain && sh -ec "$1")
    stop_listening
}

# The tree must be what it would be without a watcher, as the kernel has it and after a remount.
by_commit() {
    find mnt -mindepth 1 -delete
    fill mnt
    (cd "$(vofs -C mnt txn begin work)" && sh -ec "$1")
    listen mnt "${WATCHED[@]}"
    vofs -C mnt txn commit work
    stop_listening
    diff -r --no-dereference plain mnt >&2
}

by_update() {
    find mnt -mindepth 1 -delete
    fill mnt
    vofs -C mnt txn begin work >/dev/null
    (cd mnt && sh -ec "$1")
    listen mnt/.vofs/txn/work "${WATCHED[@]}"
    vofs -C mnt txn update work
    stop_listening
    diff -r --no-dereference plain "$top" >&2
    vofs -C mnt txn abort work
}

same_events() {
    echo "== $1"
    by_hand "$1" >expected
    by_commit "$1" >got
    diff expected got
    by_update "$1" >got
    diff expected got
}

test_commit_and_update_raise_the_events_of_the_same_change_by_hand() {
    start
    same_events 'echo new >f'
    same_events 'echo new >>d/f; echo new >g'
    same_events 'echo new >made; echo new >e/made'
    same_events 'chmod 600 f; chmod 700 e'
    same_events 'mkdir made; ln -s g d/made'
    same_events 'rm f link'
    same_events 'rm -r d'
    same_events 'mv f renamed'
    same_events 'mv d/f e/moved'
    same_events 'mv d renamed'
    same_events 'mv e d/inner/moved'
    same_events 'mv d/f saved; rm -r d'
    remount
    diff -r --no-dereference plain mnt
    finish
}

test_watch_on_a_file_that_is_replaced_hears_of_it() {
    start
    local change
    for change in 'ln -s g new; mv -T new link' 'rm f; echo new >f' 'sed -i s/old/new/ f'; do
        by_hand "$change" | grep -E '^(\./)?(f|link) ' | grep -v ' DELETE$' >expected
        by_commit "$change" >got
        equal "$(comm -23 expected got)" ''
    done
    equal "$(grep -v MOVED_FROM got | xargs)" \
        './f CLOSE_WRITE,CLOSE ./f CREATE ./f MODIFY ./f MOVED_TO f ATTRIB f DELETE_SELF'
    by_hand 'mv f f~; echo new >f' >/dev/null
    by_commit 'mv f f~; echo new >f' >got
    grep -x 'f MOVE_SELF' got
    grep -x './f~ CREATE' got
    grep -x './f MODIFY' got
    finish
}

test_program_is_told_as_closed_and_can_be_started_at_once() {
    start
    touch mnt/program
    chmod +x mnt/program
    listen mnt .
    local i
    for i in {1..20}; do
        printf '#!/bin/sh\necho %s\n' "$i" >"$(vofs -C mnt txn begin work)/program"
        vofs -C mnt txn commit work
        equal "$(mnt/program)" "$i"
    done
    stop_listening | grep -x './program CLOSE_WRITE,CLOSE'
    finish
}

test_rollback_restore_and_write_raise_events() {
    start
    fill mnt
    vofs -C mnt snapshot create old
    echo new | tee mnt/f >mnt/made
    rm mnt/g
    mkdir mnt/e/later
    listen mnt . e e/later
    vofs -C mnt rollback old
    equal "$(stop_listening | grep -v CLOSE | xargs)" \
        './f MODIFY ./g CREATE ./g MODIFY ./made DELETE e/later DELETE,ISDIR e/later/ DELETE_SELF'

    rm mnt/end mnt/d/f
    listen mnt . d
    vofs restore mnt/d/f --at old
    echo x | vofs write mnt/g 0 -
    equal "$(stop_listening | grep -v 'CLOSE\|ISDIR' | xargs)" './g MODIFY d/f CREATE d/f MODIFY'
    finish
}

test_restore_in_a_transaction_raises_events() {
    start
    fill mnt
    local work
    work=$(vofs -C mnt txn begin work)
    echo new | tee "$work/f" >"$work/made"
    rm "$work/g"
    listen mnt/.vofs/txn/work . d
    vofs restore "$work"
    equal "$(stop_listening | grep -v 'CLOSE\|ISDIR' | xargs)" './f MODIFY ./g CREATE ./g MODIFY ./made DELETE'
    finish
}

test_events_come_without_history_too() {
    vofs mkfs img --size 64M
    mkdir mnt
    vofs mount img mnt -o history=off
    local change='echo new >f; echo new >made; rm -r g d'
    by_hand "$change" | sed 's/,ISDIR//' | sort -u >expected
    by_commit "$change" | sed 's/,ISDIR//' | sort -u >got
    equal "$(comm -23 expected got)" ''
    finish
}

test_directory_that_was_told_as_deleted_works_when_it_comes_back() {
    start
    fill mnt
    vofs -C mnt snapshot create old
    listen mnt . d
    exec 3<mnt/d
    vofs -C mnt run -- rm -r mnt/d
    stop_listening | grep -x './d DELETE,ISDIR'
    vofs -C mnt rollback old
    echo new >mnt/d/made
    equal "$(echo mnt/d/*)" 'mnt/d/f mnt/d/inner mnt/d/made'
    exec 3<&-
    finish
}

test_event_calls_change_nothing_and_disturb_no_program() {
    start
    mkdir mnt/d
    listen mnt . d
    probe overtake mnt 60
    stop_listening | grep -c CREATE
    finish
}

test_event_call_never_reaches_a_filesystem_that_covers_a_directory() {
    need_root
    start
    fill mnt
    rm "$(vofs -C mnt txn begin work)"/d/f
    echo new >mnt/.vofs/txn/work/d/made
    listen mnt . d
    mount -t tmpfs none mnt/d
    echo precious >mnt/d/f
    setfattr -n user.vofs.commit -v work mnt/.vofs
    stop_listening
    equal "$(ls mnt/d) $(cat mnt/d/f)" 'f precious'
    umount mnt/d
    finish
}

test_new_directory_is_told_though_the_user_enters_it_at_once() {
    start
    listen mnt .
    local i
    for i in {1..20}; do
        mkdir "$(vofs -C mnt txn begin work)/$i"
        vofs -C mnt txn commit work
        : >"mnt/$i/f"
    done
    equal "$(stop_listening | grep -c CREATE,ISDIR)" 20
    finish
}

test_large_commit_tells_of_new_and_moved_directories_before_any_file() {
    start
    fill mnt
    listen mnt .
    commit_script 'seq 400 | xargs touch; mkdir -p made/inner; mv d made/inner/d; mv e moved'
    stop_listening >got
    equal "$(head -n 3 heard | sed 's|^mnt/||' | grep -c ISDIR)" 3
    equal "$(grep ISDIR got | xargs)" \
        './d MOVED_FROM,ISDIR ./e MOVED_FROM,ISDIR ./made CREATE,ISDIR ./moved MOVED_TO,ISDIR'
    equal "$(grep -c 'CREATE$' got)" 400
    finish
}

test_new_directory_of_a_large_commit_is_told_though_the_user_enters_it_at_once() {
    start
    local history i
    for history in on off; do
        vofs unmount mnt
        vofs mount img mnt -o history=$history
        find mnt -mindepth 1 -delete
        listen mnt .
        for i in {1..10}; do
            commit_script "rm -rf $((i - 1)); mkdir $i; seq -f $i/%g 300 | xargs touch"
            : >"mnt/$i/f"
        done
        equal "$(stop_listening | grep -c CREATE,ISDIR)" 10
    done
    finish
}

test_new_directory_is_told_beside_many_new_names_in_an_old_one() {
    start
    mkdir mnt/old
    listen mnt .
    local i
    for i in {1..6}; do
        commit_script "seq -f old/$i-%g 300 | xargs touch; mkdir $i; [ $i -gt 3 ] || touch $i/f"
        ls "mnt/$i"
    done
    equal "$(stop_listening | grep -c CREATE,ISDIR)" 6
    finish
}

test_program_that_awaits_a_new_directory_keeps_its_path_with_or_without_a_watcher() {
    start
    probe enter "$PWD/mnt" 50
    rmdir mnt/*
    listen mnt .
    probe enter "$PWD/mnt" 50
    equal "$(stop_listening | grep -c CREATE,ISDIR)" 50
    finish
}

test_new_and_moved_directories_are_told_beside_programs_that_keep_looking() {
    start
    mkdir mnt/{other,{renamed,moved}-{1..15}}
    listen mnt . other
    touch looking
    local i lookers=()
    for i in 1 2; do
        while [ -e looking ]; do ls -lR mnt >/dev/null 2>&1 || true; done &
        lookers+=($!)
    done
    for i in {1..15}; do
        commit_script "mkdir made-$i; mv renamed-$i $i; mv moved-$i other/$i"
    done
    rm looking
    wait "${lookers[@]}"
    stop_listening >got
    equal "$(grep -c '^./made-.* CREATE,ISDIR' got)" 15
    equal "$(grep -c 'MOVED_FROM,ISDIR' got) $(grep -c 'MOVED_TO,ISDIR' got)" '30 30'
    finish
}

test_directory_that_is_only_renamed_beside_many_names_is_told_though_the_user_enters_it() {
    start
    mkdir mnt/{old,0}
    listen mnt .
    local i
    for i in {1..6}; do
        commit_script "seq -f old/$i-%g 300 | xargs touch; mv $((i - 1)) $i"
        : >"mnt/$i/f"
    done
    equal "$(stop_listening | grep -c MOVED_TO,ISDIR)" 6
    finish
}

# commit_script SCRIPT: commits what the script does.
commit_script() {
    (cd "$(vofs -C mnt txn begin work)" && sh -ec "$1")
    vofs -C mnt txn commit work
}

# stall_event_call KIND SCRIPT: commits, and holds the reply to the first event call of that kind.
stall_event_call() {
    touch "hold-own-$1"
    commit_script "$2"
    eventually test -e held
}

test_event_call_detaches_no_mount_and_moves_no_working_directory() {
    start_lagging
    mkdir mnt/first
    listen mnt .
    echo precious >precious
    stall_event_call open 'touch earlier'
    commit_script 'mkdir -p made/data; touch file; mv first second'
    mount -t tmpfs none mnt/made/data
    cp precious mnt/made/data
    mount --bind precious mnt/file
    mv mnt/second mnt/third
    exec 3<mnt/third
    rm held
    stop_listening >got
    equal "$(cat mnt/made/data/precious mnt/file | xargs)" 'precious precious'
    equal "$(readlink /proc/self/fd/3)" "$PWD/mnt/third"
    grep '^./made ' got
    grep '^./first DELETE' got
    exec 3<&-
    umount mnt/made/data mnt/file
    finish
}

test_directory_is_told_though_it_was_listed_or_looked_up_first_unless_it_is_covered() {
    start_lagging
    mkdir mnt/{a,b,c,other}
    listen mnt . other
    stall_event_call open 'touch earlier'
    commit_script 'mkdir listed found covered; mv a renamed; mv b other/moved; mv c hidden'
    echo mnt/* >/dev/null
    stat --cached=always -c %i mnt/{found,renamed,other/moved}
    local name
    for name in covered hidden; do
        mount --no-canonicalize -t tmpfs none "$PWD/mnt/$name"
        echo $name >mnt/$name/f
    done
    rm held
    stop_listening | grep ISDIR >got
    diff - got <<-END
		./a MOVED_FROM,ISDIR
		./b MOVED_FROM,ISDIR
		./c DELETE,ISDIR
		./found CREATE,ISDIR
		./listed CREATE,ISDIR
		./renamed MOVED_TO,ISDIR
		other/moved MOVED_TO,ISDIR
	END
    equal "$(findmnt -rno TARGET | grep "^$PWD/mnt/" | xargs)" "$PWD/mnt/covered $PWD/mnt/hidden"
    equal "$(cat mnt/{covered,hidden}/f | xargs)" 'covered hidden'
    umount mnt/{covered,hidden}
    finish
}

test_new_directory_keeps_a_mount_of_another_namespace() {
    start_lagging
    listen mnt .
    stall_event_call open 'touch earlier'
    commit_script 'mkdir made'
    # shellcheck disable=SC2016 # for the inner shell
    unshare -m sh -ec 'mount --no-canonicalize -t tmpfs none "$PWD/mnt/made"
        echo precious >mnt/made/f; rm held
        timeout 60 sh -c "until grep -q made heard; do sleep 0.05; done"; cat mnt/made/f' >seen
    equal "$(cat seen)" precious
    equal "$(stop_listening | grep ISDIR)" './made CREATE,ISDIR'
    finish
}

test_program_enters_a_new_directory_though_its_event_is_stuck() {
    start_lagging
    listen mnt .
    stall_event_call open 'touch earlier'
    commit_script 'mkdir made'
    exec 3<mnt/made
    rm held
    equal "$(stop_listening | grep ISDIR)" './made ATTRIB,ISDIR'
    equal "$(readlink /proc/self/fd/3)" "$PWD/mnt/made"
    exec 3<&-
    finish
}

test_deleted_working_directory_leads_to_no_wrong_file() {
    start
    mkdir -p mnt/a/b/c
    echo right >mnt/a/x
    echo wrong >mnt/x
    listen mnt . a/b/c
    local work=$PWD
    cd mnt/a/b/c || return
    rmdir "$(vofs -C "$work/mnt" txn begin work)/a/b/c"
    vofs -C "$work/mnt" txn commit work
    (cd "$work" && stop_listening)
    [ "$(cat ../../x || true)" != wrong ] || die '../../x leads to another file'
    cd "$work" || return
    finish
}

test_event_call_for_a_new_file_loses_no_append_to_it() {
    start
    local work count
    work=$(vofs -C mnt txn begin work)
    : >"$work/log"
    seq 1500 | xargs -I {} ln "$work/log" "$work/{}"
    listen mnt .
    vofs -C mnt txn commit work
    for ((count = 0; count < 3000; count++)); do printf x >>mnt/log; done
    stop_listening >/dev/null
    equal "$(wc -c <mnt/log)" 3000
    finish
}

test_unmount_need_not_wait_for_many_events() {
    start
    (cd "$(vofs -C mnt txn begin work)" && seq 5000 | xargs touch)
    listen mnt .
    vofs -C mnt txn commit work
    eventually grep -q CREATE heard
    finish
    kill "$listener"
}

test_late_reply_to_an_event_call_does_not_undo_the_size_of_the_next_commit() {
    start_lagging
    printf 0 >mnt/log
    listen mnt .
    stall_event_call setattr 'printf 1 >>log'
    printf 2 >>"$(vofs -C mnt txn begin work)/log"
    overtake_reply sh -ec 'vofs -C mnt txn commit work; printf 3 >>mnt/log'
    stop_listening >/dev/null
    equal "$(cat mnt/log)" 0123
    finish
}

test_event_call_detaches_no_mount_in_a_directory_that_a_program_has_renamed() {
    start_lagging
    mkdir -p mnt/{current,swapped} mnt/{next,other}/data
    touch mnt/f
    local name
    for name in next other; do
        mount -t tmpfs none mnt/$name/data
        echo $name >mnt/$name/data/f
    done
    listen mnt .
    stall_event_call open 'echo new >f'
    commit_script 'rmdir current swapped; mkdir swapped'
    mv mnt/next mnt/current
    probe exchange mnt/swapped mnt/other
    rm held
    stop_listening >/dev/null
    equal "$(cat mnt/{current,swapped}/data/f | xargs)" 'next other'
    umount mnt/{current,swapped}/data
    finish
}

test_directories_that_are_made_and_moved_within_each_other_are_all_told() {
    start
    same_events 'mkdir lib; mv d lib/d'
    same_events 'mv d lib; mkdir lib/new'
    same_events 'mv d/inner out; mv d e/lib'
    same_events 'mkdir new; mv d/inner new; rm -r d'
    by_hand 'mv d/inner out; mv d out/d' >/dev/null
    equal "$(by_commit 'mv d/inner out; mv d out/d' | sed s/,ISDIR// | xargs)" \
        './d MOVED_FROM ./out CREATE d/ MOVE_SELF d/inner DELETE d/inner/d MOVED_TO'
    finish
}

test_directory_that_is_moved_during_the_events_of_its_files_is_told() {
    start_lagging
    fill mnt
    listen mnt . d e
    stall_event_call open 'echo new >d/f; seq -f d/%g 50 | xargs touch'
    commit_script 'touch e/f'
    ls mnt/e >/dev/null
    commit_script 'mv d lib; mv e other'
    rm held
    stop_listening >got
    grep -x './lib MOVED_TO,ISDIR' got
    grep -x './other MOVED_TO,ISDIR' got
    equal "$(grep -c '^[de]/.* CREATE$' got)" 51
    finish
}

test_event_call_does_not_make_a_database_count_as_in_use() {
    start_lagging
    printf 'SQLite format 3\0' >mnt/db
    vofs -C mnt snapshot create old
    listen mnt .
    stall_event_call open 'echo more >>db'
    vofs -C mnt rollback old
    rm held
    stop_listening >/dev/null
    finish
}

test_program_can_be_started_while_an_event_call_has_it_open() {
    start_lagging
    cp /bin/true mnt/true
    listen mnt .
    local change
    for change in 'cp true new; mv new true' 'echo >>true'; do
        stall_event_call open "$change"
        overtake_reply mnt/true
    done
    stop_listening | grep -x './true CLOSE_WRITE,CLOSE'
    finish
}

test_event_call_does_not_open_a_program_that_is_being_started() {
    start_lagging
    cp /bin/true mnt/true
    echo >>"$(vofs -C mnt txn begin work)/true"
    listen mnt .
    touch hold-open
    mnt/true &
    local program=$!
    eventually test -e held
    setfattr -n user.vofs.commit -v work mnt/.vofs
    stop_listening >got
    rm held
    wait "$program"
    equal "$(xargs <got)" './true ATTRIB ./true MODIFY'
    finish
}

test_change_of_a_file_is_told_under_each_of_its_names() {
    start
    mkdir mnt/{a,b,c}
    echo old >mnt/a/f
    ln mnt/a/f mnt/b/g
    ln mnt/a/f mnt/b/h
    listen mnt . b c
    commit_script 'echo new >>b/g; chmod 600 b/g; echo new >a/new; ln a/new c/new'
    equal "$(stop_listening | grep -v CLOSE | xargs)" \
        'b/g ATTRIB b/g MODIFY b/h ATTRIB b/h MODIFY c/new CREATE c/new MODIFY'
    finish
}

test_ordinary_user_is_told_of_names_in_a_read_only_directory() {
    as_user <<'END'
mkdir mnt && vofs mkfs img && vofs mount img mnt
trap 'kill $!; vofs unmount mnt' EXIT
mkdir -p mnt/d/old mnt/e && touch mnt/d/f mnt/d/g && chmod 555 mnt/d mnt/e
inotifywait -m -e create,delete,move --format '%w%f %e' mnt mnt/d mnt/e >heard 2>listening &
timeout 60 sh -c 'until grep -qs established listening; do sleep 0.05; done'
(cd "$(vofs -C mnt txn begin work)" && chmod u+w d e && touch d/made && mkdir d/new &&
    rm -r d/f d/old && mv d/g e/g && chmod u-w d e)
vofs -C mnt txn commit work
touch "$(vofs -C mnt txn begin last)/end" && vofs -C mnt txn commit last
timeout 60 sh -c 'until grep -q end heard; do sleep 0.05; done'
stat --cached=always -c %a mnt/d mnt/e >modes
LC_ALL=C touch mnt/d/refused 2>refusal || true
END
    diff - <(sed 's|^mnt/||; /^end /d' home/heard | sort) <<-END
		d/f DELETE
		d/g MOVED_FROM
		d/made CREATE
		d/new CREATE,ISDIR
		d/old DELETE,ISDIR
		e/g MOVED_TO
	END
    equal "$(xargs <home/modes)" '555 555'
    grep 'Permission denied' home/refusal
}

test_watcher_outside_the_pid_namespace_of_the_daemon_is_told() {
    need_root
    need_fuse
    mkdir mnt
    vofs mkfs img
    # The daemon's mount reaches this namespace through a shared one, and its /proc does not.
    mount --bind mnt mnt
    mount --make-shared mnt
    unshare -pfm --propagation unchanged --kill-child sh -ec 'mount --make-private /proc
        mount -t proc proc /proc; vofs mount -f img mnt' &
    local daemon=$!
    eventually test -d mnt/.vofs
    fill mnt
    listen mnt . d
    commit_script 'echo new >d/f; mkdir made; rm g'
    equal "$(stop_listening | grep -v CLOSE | xargs)" './g DELETE ./made CREATE,ISDIR d/f MODIFY'
    eventually umount mnt
    wait "$daemon"
    umount mnt
}
