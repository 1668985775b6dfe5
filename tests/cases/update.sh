# shellcheck shell=bash
# What an update means to the programs that work in the transaction.
# These tests also run on a tracked directory.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

begin() {
    work=$(vofs -C mnt txn begin work)
}

update() {
    vofs -C "$MOUNT" txn update work "$@"
}
readonly MOUNT=$PWD/mnt

# background COMMAND...: starts it, and sets $program to its pid.
background() {
    "$@" &
    program=$!
    trap 'kill "$program" 2>/dev/null || true' EXIT
}

end_program() {
    kill "$program"
    wait "$program" || true
}

# hold KIND FILE: starts a program that holds such a lock on the file.
hold() {
    : >held
    background probe lock "$1" "$2" >held
    eventually test -s held
}

test_update_is_one_instant_for_readers() { # mount only
    start
    probe instant mnt update 300
    finish
}

test_writers_in_the_transaction_lose_nothing() { # mount only
    start
    touch mnt/{log,mapped}
    begin
    probe beside-updates mnt 150
    manifest "$work" >expected
    remount
    manifest "$work" | diff expected -
    vofs -C mnt txn commit work
    manifest mnt | diff expected -
    finish
}

test_busy_run_is_updated_beside_a_busy_live_tree() {
    start
    mkdir mnt/{own,live}
    seq 100 >mnt/text
    # shellcheck disable=SC2016 # for the inner shell
    (cd mnt && exec vofs run --keep --name work -- sh -ec 'sed -i 1s/.*/own/ text; cd own; exec 3>>log
        touch ../../started; i=0
        until [ -e ../stop ]; do i=$((i + 1)); echo $i >&3; echo $i >$((i % 50)); cat ../text >/dev/null; done
        echo $i >count') &
    local run=$! round
    eventually test -e started
    # shellcheck disable=SC2016 # for the inner shell
    background sh -c 'i=0; while :; do i=$((i + 1)); echo $i >mnt/live/$((i % 200)); done'
    for round in {1..25}; do
        sed -i "100s/.*/round $round/" mnt/text
        update
        equal "$(sed -n '1p;$p' "$CONTROL/txn/work/text" | xargs)" "own round $round"
    done
    end_program
    touch mnt/stop
    update
    wait "$run"
    vofs -C mnt txn commit work
    seq "$(cat mnt/own/count)" | cmp - mnt/own/log
    finish
}

test_lock_in_the_transaction_refuses_an_update_and_one_in_the_live_tree_does_not() {
    start
    local kind change
    for kind in posix ofd flock; do
        for change in 'echo new >d/f' 'echo new >g; mv g d/f' 'rm -r d' 'mv d e'; do
            rm -rf mnt/[de] && mkdir mnt/d && echo old >mnt/d/f
            begin
            hold $kind "$work/d/f"
            (cd mnt && sh -c "$change")
            fails 3 "^vofs: d/f: is in use by probe \\($program\\)" update
            equal "$(cat "$work/d/f")" old
            update --force
            diff -r mnt "$work"
            end_program
            vofs -C mnt txn abort work
        done
        begin
        echo $kind >mnt/e/f
        hold $kind mnt/e/f
        update
        equal "$(cat "$work/e/f")" $kind
        end_program
        vofs -C mnt txn abort work
    done
    finish
}

test_locked_directory_and_server_of_the_transaction_count() {
    start
    mkdir mnt/{d,data}
    begin
    exec 3<"$work/d"
    flock 3
    rmdir mnt/d
    fails 3 '^vofs: d: is in use by' update
    exec 3<&-
    : >"$work/data/postmaster.pid"
    echo new >mnt/data/table
    fails 3 "^vofs: data: is in use by bash \\($BASHPID\\)" update
    rm "$work/data/postmaster.pid"
    : >mnt/data/postmaster.pid
    update
    finish
}

test_lock_on_the_file_that_wins_is_no_obstacle() {
    start
    echo old >mnt/f
    begin
    echo txn >"$work/f"
    echo live >mnt/f
    hold flock "$work/f"
    fails 3 'f: is in use' update --prefer live
    update --prefer txn
    end_program
    echo later >mnt/f
    hold flock mnt/f
    fails 3 'f: is in use' vofs -C mnt txn commit work --prefer txn
    vofs -C mnt txn commit work --prefer live
    equal "$(cat mnt/f)" later
    end_program
    finish
}

insert() {
    sqlite3 "$1" "insert into t values('$2')"
}

rows() {
    sqlite3 "$1" 'select x from t' | xargs
}

test_idle_database_connection_refuses_only_the_loss_of_its_writes() { # mount only
    start
    sqlite3 mnt/db 'create table t(x)'
    seq 10 >mnt/text
    vofs -C mnt snapshot create empty
    begin
    sed -i 1s/.*/txn/ "$work/text"
    sed -i 10s/.*/live/ mnt/text
    insert "$work/db" txn
    exec 3<mnt/db
    vofs -C mnt txn commit work --merge
    equal "$(rows mnt/db)" txn

    begin
    insert "$work/db" second
    insert mnt/db live
    fails 3 'db: is in use' vofs -C mnt txn commit work --prefer txn
    fails 3 'db: is in use' vofs -C mnt txn commit work --prefer txn:mnt/db
    exec 3<"$work/db"
    fails 3 'db: is in use' update --prefer live
    update --prefer txn
    equal "$(rows "$work/db")" 'txn second'
    exec 3<&-
    vofs -C mnt txn abort work

    begin
    exec 3<"$work/db"
    insert mnt/db more
    update
    equal "$(rows "$work/db")" 'txn live more'
    vofs -C mnt rollback empty
    fails 3 'db: is in use' update
    exec 3<&-
    finish
}

test_renewed_times_do_not_make_a_locked_file_count_as_changed() {
    start
    echo old >mnt/source
    local other before
    other=$(vofs -C mnt txn begin other)
    cp "$other/source" "$other/product"
    echo new >mnt/source
    begin
    before=$(stat -c %.9Y "$work/source")
    hold flock "$work/source"
    vofs -C mnt txn commit other
    update
    equal "$(stat -c %.9Y "$work/source")" "$(stat -c %.9Y mnt/source)"
    [ "$(stat -c %.9Y "$work/source")" != "$before" ]
    end_program
    finish
}

test_open_files_and_programs_outlast_their_deletion_and_are_then_freed() { # mount only
    start
    noise $((8 * MIB)) >mnt/open
    printf '%200000se' '' >mnt/mapped
    cp "$(command -v sleep)" mnt/sleep
    begin
    exec 3<"$work/open"
    background "$work/sleep" 100
    eventually grep -q txn/work/sleep "/proc/$program/maps"
    rm mnt/{open,mapped,sleep}
    vofs -C mnt gc --history
    equal "$(probe map-over-update mnt "$work/mapped" 200000)" e
    equal "$(ls "$work")" ''
    touch mnt/other
    update
    vofs -C mnt gc --history
    cmp - <(noise $((8 * MIB))) <&3
    cmp "/proc/$program/exe" "$(command -v sleep)"
    exec 3<&-
    end_program
    vofs -C mnt gc --history
    eventually is_less_than "$MIB" status_of used_bytes
    equal "$(vofs -C mnt diff work)" ''
    finish
}

# The truncation stands for the steps in which the live tree frees a large file.
test_open_file_stays_whole_while_the_live_tree_frees_it() {
    start
    noise "$MIB" >mnt/large
    begin
    exec 3<"$work/large" 4<mnt/large
    rm mnt/large
    truncate -s 100K /dev/fd/4
    update
    cmp - <(noise "$MIB") <&3
    exec 3<&- 4<&-
    finish
}

test_update_leaves_the_live_trees_deleted_file_to_its_reader() {
    start
    echo text >mnt/f
    begin
    exec 3<mnt/f
    rm mnt/f
    update
    vofs -C mnt gc
    vofs -C mnt txn commit work
    equal "$(cat <&3)" text
    exec 3<&-
    finish
}

test_mapping_sees_the_new_content_and_size() { # mount only
    start
    printf o >mnt/f
    begin
    cat "$work/f" >/dev/null
    printf 'n%20000se' '' >mnt/f
    equal "$(probe map-over-update mnt "$work/f" 20001)" e
    finish
}

test_file_that_loses_in_an_update_is_freed() {
    start
    begin
    noise $((8 * MIB)) >"$work/f"
    echo wins >mnt/f
    update --prefer live
    vofs -C mnt gc --history
    eventually is_less_than "$MIB" status_of used_bytes
    finish
}

# keeps_working TOP COMMAND...: works in build/deep of that view while the command joins it with the
# other side's.
keeps_working() (
    local top=$1 before
    cd "$top/build/deep" || exit
    exec 3>>log
    before=$(stat -c %i . ..)
    absent other
    absent ../other
    ls . .. >/dev/null
    "${@:2}"
    equal "$(env pwd -P) $(stat -c %i . ..)" "$top/build/deep $before"
    echo later | tee new >&3
    equal "$(cat other ../other log "$top/build/deep/new" | xargs)" 'other other later later'
    equal "$(echo ./* ../*)" './log ./new ./other ../deep ../other'
    equal "$(env pwd -P) $(stat -c %i "$top"/build{/deep,})" "$top/build/deep $before"
)

test_working_directory_that_both_sides_made_goes_on_working() {
    start
    begin
    mkdir -p {mnt,"$work"}/build/deep
    echo other | tee mnt/build/other >mnt/build/deep/other
    keeps_working "$work" update
    vofs -C mnt txn commit work
    equal "$(cat mnt/build/deep/new)" later

    rm -r mnt/build
    begin
    mkdir -p {mnt,"$work"}/build/deep
    echo other | tee "$work/build/other" >"$work/build/deep/other"
    keeps_working "$PWD/mnt" vofs -C "$PWD/mnt" txn commit work
    finish
}

test_lock_in_a_directory_that_both_sides_made_is_no_obstacle() {
    start
    begin
    mkdir {mnt,"$work"}/build
    touch mnt/build/live "$work/build/lock"
    hold flock "$work/build/lock"
    update
    equal "$(echo "$work"/build/*)" "$work/build/live $work/build/lock"
    end_program
    finish
}

test_watcher_in_a_run_follows_an_update() {
    start
    echo old | tee mnt/{edited,deleted,moved} >mnt/kept
    begin
    mkdir {mnt,"$work"}/build
    touch "$work/build/own"
    echo txn >"$work/kept"
    : >listening
    background sh -c 'cd mnt && exec vofs run --in work -- inotifywait -m --format "%w%f %e" \
        -e create,delete,close_write,moved_from,moved_to,delete_self . build' >heard 2>listening
    eventually grep -q established listening
    (cd mnt && echo new | tee edited kept >build/made && rm deleted && mv moved target && mkdir new)
    update --prefer txn
    echo new >mnt/build/end
    update
    eventually grep -q 'build/end CLOSE_WRITE' heard
    equal "$(grep -v /end heard | LC_ALL=C sort -u | xargs)" "./deleted DELETE ./edited CLOSE_WRITE,CLOSE \
./moved MOVED_FROM ./new CREATE,ISDIR ./target MOVED_TO \
build/made CLOSE_WRITE,CLOSE build/made CREATE"
    end_program
    finish
}

start_project() {
    start
    printf 'product: source other\n\tcat source other >product\n' >mnt/Makefile
    echo old | tee mnt/source >mnt/other
    begin
}

built() {
    make -s -C "$1"
    xargs <"$1/product"
}

test_build_in_the_transaction_misses_no_edit_however_many_updates_follow() {
    start_project
    local edit
    for edit in 'echo written >source' 'sed -i s/.*/replaced/ source' 'echo again >source'; do
        (cd mnt && sh -c "$edit")
        make -s -B -C "$work"
        stat mnt/source >/dev/null
        update
        equal "$(stat -c %.9Y mnt/source)" "$(stat -c %.9Y "$work/source")"
        touch mnt/unrelated
        update
        equal "$(stat -c %.9Y mnt/source)" "$(stat -c %.9Y "$work/source")"
        remount
        touch mnt/unrelated
        update
        equal "$(built "$work")" "$(cat mnt/source) old"
        touch mnt/unrelated
        update
        make -q -C "$work"
    done
    finish
}

test_build_after_the_commit_misses_no_edit_that_an_update_brought() {
    start_project
    echo edited >mnt/source
    make -s -C "$work"
    update
    touch mnt/unrelated
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

test_live_build_hides_no_edit_of_the_transaction_before_or_after_an_update() {
    start_project
    echo edited >"$work/source"
    make -s -C mnt
    update
    make -s -B -C mnt
    fails 1 '' make -q -C "$work"
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'edited old'
    finish
}

# Prints the line that the live tree and the transaction each change in every file, if all agree.
rounds_in() {
    awk 'FNR == 1 || FNR == 9' "$1"/f* | sort -u | xargs
}

test_kills_leave_an_update_whole_or_undone() { # mount only
    start --size 64M
    RANDOM=3
    local file round pid updater count=0
    for file in mnt/f{1..20}; do seq 9 >"$file"; done
    begin
    sed -i 1s/.*/own/ "$work"/f*
    for ((round = 0; round < ${KILLS:-15}; round++)); do
        pid=$(status_of pid)
        sync mnt
        # shellcheck disable=SC2016 # for the inner shell
        sh -ec 'while :; do vofs -C mnt run -- sh -c "sed -i 9s/.*/r$(date +%N)/ mnt/f*"
            vofs -C mnt txn update work; done' &>/dev/null &
        updater=$!
        sleep "0.$((RANDOM % 4))$((RANDOM % 10))"
        kill_daemon "$pid"
        wait "$updater" || true
        vofs unmount mnt
        vofs fsck img
        vofs mount img mnt
        [[ $(rounds_in "$work") =~ ^(9\ own|own\ r[0-9]+)$ ]] || die "torn: $(rounds_in "$work")"
        [ "$(rounds_in "$work")" = '9 own' ] || count=$((count + 1))
    done
    at_most 1 "$count"
    update
    equal "$(rounds_in "$work")" "own $(tail -n 1 mnt/f1)"
    finish
}

test_update_writes_no_data_that_it_need_not_merge() {
    start
    noise $((16 * MIB)) | tee mnt/a >mnt/b
    seq 10 >mnt/text
    begin
    mkdir {mnt,"$work"}/build
    noise $((16 * MIB)) 2 | tee "$work/a" >"$work/build/own"
    noise $((16 * MIB)) 3 | tee mnt/b >mnt/build/live
    sed -i 1s/.*/txn/ "$work/text"
    sed -i 10s/.*/live/ mnt/text
    mv mnt/a mnt/renamed
    sync mnt
    local before written
    before=$(status_of flash_bytes_written)
    update
    written=$(($(status_of flash_bytes_written) - before))
    note "$written bytes written"
    at_most "$written" "$MIB"
    cat "$work"/{renamed,build/own} | cmp - <(noise $((16 * MIB)) 2; noise $((16 * MIB)) 2)
    cat "$work"/{b,build/live} | cmp - <(noise $((16 * MIB)) 3; noise $((16 * MIB)) 3)
    finish
}

test_full_store_refuses_whole_an_update_that_must_copy_and_allows_another() { # mount only
    start --size 32M
    noise $((6 * MIB)) >mnt/f
    begin
    exec 3<"$work/f"
    rm mnt/f
    fails 1 'No space left' probe fill mnt/filler
    fails 1 '[Nn]o space' update
    equal "$(ls "$work")" f
    cmp - <(noise $((6 * MIB))) <&3
    exec 3<&-
    update
    equal "$(ls "$work")" filler
    finish
}

test_mirror_follows_updates() { # mount only
    prepare --size 64M
    attach img
    seq 10 >mnt/text
    noise $((3 * MIB)) >mnt/large
    begin
    local round
    for round in 1 2 3; do
        mkdir {mnt,"$work"}/$round
        touch mnt/$round/live "$work/$round/own"
        sed -i "1s/.*/own $round/" "$work/text"
        sed -i "10s/.*/live $round/" mnt/text
        noise $((2 * MIB)) $round >mnt/large
        noise "$MIB" 1$round >"$work/large"
        update --prefer txn:mnt/large
    done
    check_twins
}

is_gone() {
    [ ! -e "$1" ]
}

test_plan_is_not_listed_and_leaves_nothing_when_its_command_or_the_daemon_is_killed() { # mount only
    start
    begin
    local victim scratch
    for victim in command daemon; do
        : >planned
        background probe plan mnt >planned
        eventually test -s planned
        scratch=$CONTROL/versions/$(cat planned)
        noise $((8 * MIB)) >"$scratch/merged"
        sync mnt
        equal "$(transactions) $(ls "$CONTROL/txn")" 'work:open work'
        vofs -C mnt status
        [ $victim = command ] || kill_daemon
        kill -9 "$program"
        wait "$program" || true
        [ $victim = command ] || vofs mount img mnt
        eventually is_gone "$scratch"
        eventually is_less_than "$MIB" status_of used_bytes
    done
    finish
}

test_writer_keeps_its_file_though_the_live_tree_has_replaced_or_made_it() {
    start
    seq 9 >mnt/edited
    begin
    exec 3>>"$work/edited" 4>>"$work/made"
    echo before >&3
    sed -i s/1/one/ mnt/edited
    touch mnt/made
    update
    echo after >&3
    echo after >&4
    exec 3>&- 4>&-
    vofs -C mnt txn commit work
    equal "$(cat mnt/edited mnt/made | xargs)" 'one 2 3 4 5 6 7 8 9 before after after'
    finish
}

test_commit_after_an_update_spares_an_unlinked_file_that_is_open_in_the_live_tree() {
    start
    echo old >mnt/f
    begin
    exec 3<"$work/f" 4<mnt/f
    echo 'new data' >mnt/f
    rm mnt/f
    update
    equal "$(cat <&3)" old
    exec 3<&-
    touch "$work/other"
    vofs -C mnt txn commit work
    equal "$(cat <&4)" 'new data'
    exec 4<&-
    finish
}

test_update_does_not_read_in_a_serializable_transaction() {
    start
    mkdir mnt/d
    echo 1 | tee mnt/read mnt/d/replaced mnt/d/deleted
    work=$(vofs -C mnt txn begin work --isolation serializable)
    cat "$work/read"
    touch "$work/d/own"
    local round
    for round in 2 3; do
        echo $round | tee mnt/d/new mnt/d/temporary
        mv mnt/d/temporary mnt/d/replaced
        rm -f mnt/d/deleted
        update
    done
    echo 4 | tee mnt/read mnt/d/{new,replaced,deleted}
    equal "$(update --json | jq -c .conflicts)" '["read"]'
    finish
}

test_events_do_not_read_in_a_serializable_transaction_nor_hide_a_read() {
    start
    mkdir mnt/d
    work=$(vofs -C mnt txn begin work --isolation serializable)
    : >listening
    background inotifywait -m --format '%f %e' "$work/d" >heard 2>listening
    eventually grep -q established listening
    echo 1 | tee mnt/d/{read,unread}
    update
    eventually grep -q '^read CLOSE_WRITE' heard
    eventually grep -q '^unread CLOSE_WRITE' heard
    equal "$(cat "$work/d/read")" 1
    echo 2 | tee mnt/d/{read,unread}
    equal "$(update --json | jq -c .conflicts)" '["d/read"]'
    end_program
    finish
}
