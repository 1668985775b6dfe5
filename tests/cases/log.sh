# shellcheck shell=bash
# The log of steps, the history of a file, and times as users write them.
# These tests also run on a tracked directory.

# on_screen ARGUMENT...: prints what vofs shows on a terminal, without the colours.
on_screen() {
    PAGER=${PAGER-cat} NO_COLOR=1 TERM=xterm SHELL=/bin/bash script -qec \
        "stty rows 24 cols ${WIDTH:-80}; vofs $(printf '%q ' "$@")" /dev/null </dev/null | tr -d '\r'
}

# Keeps the rows that have a number and a time, without those two, and with single spaces.
bare() {
    sed -nE 's/^ *[0-9]+  [0-9:TZ.-]+  //p' | tr -s ' '
}

# step NAME SCRIPT: runs the script in a transaction of that name, whose row is "commit NAME".
step() {
    local work
    work=$(vofs txn begin "$1")
    (cd "$work" && eval "$2")
    vofs txn commit "$1"
}

number_of() {
    vofs log --json | jq --arg name "$1" '.[] | select(.name == $name).version'
}

titles() {
    vofs log --stat --json "$@" | jq -r 'map(.title | ltrimstr("commit ")) | join(" ")'
}

deleted() {
    vofs log --deleted --json "$@" | jq -r 'map(.path) | join(" ")'
}

enter() {
    unset PAGER
    start
    cd mnt || return
}

leave() {
    cd ..
    finish
}

test_row_tells_what_was_run_and_what_it_changed() {
    enter
    mkdir notes
    touch notes/ideas.txt a b c
    vofs snapshot create monday
    touch -d 2001-01-01 a
    vofs run -- sed -i '1i x' a
    step tidy 'echo x | tee a b c; rm notes/ideas.txt'
    step repository 'mkdir -p .git/objects; touch .git/index .git/objects/{1..30}; mv c d'
    step fetch 'touch .git/objects/3{1,2}'
    echo refreshed >.git/index
    vofs snapshot create tuesday
    rm -r .git
    on_screen log | bare | diff - <(
        cat <<'END'
edits 33 deleted: .git/
snapshot tuesday
commit fetch 2 in .git
commit repository 1 moved: c -> d (and .git)
commit tidy 3 changed, 1 deleted: notes/ideas.txt
sed -i '1i x' a 1 touched: a
snapshot monday
edits 4 added: a, b, c, notes/
END
    )
    vofs log --stat | bare | diff - <(on_screen log | bare | tac)
    equal "$(vofs log --stat --json | jq -c '.[2] | [.version, .cause, .changed, .deleted, .added]')" \
        "[$(number_of tidy),\"commit\",3,1,0]"

    local time
    time=$(vofs log --json | jq -r '.[] | select(.name == "tidy").time')
    TZ=XYZ-5:45 on_screen log | grep -E "^ *$(number_of tidy)  $(TZ=XYZ-5:45 date -d "$time" +%T)  commit tidy"
    PAGER='sed s/^/paged/' on_screen log | grep '^paged.*snapshot monday'
    PAGER=true on_screen log | diff /dev/null -
    leave
}

test_pipe_gets_the_points_of_the_steps_that_match() { # mount only
    enter
    step one 'mkdir src; echo 1 >src/a.c; echo 1 >b'
    echo 2 >src/a.c
    step two 'echo 2 >b'
    step three 'mv src lib'
    vofs undo
    equal "$(vofs log | cut -c40- | xargs -d '\n' printf '%s;')" \
        "timer;before commit one;before commit two;before commit three;before undo $(number_of three);"
    equal "$(vofs log --json | jq -c '.[-1] | [.cause, .undoes, .name, .path]')" \
        "[\"undo\",$(number_of three),null,null]"
    equal "$(vofs log -- b)" "$(vofs log | grep -E 'one|two')"
    equal "$(vofs log --json b)" "$(vofs log --json | jq '.[1:3]')"
    equal "$(cd src && vofs log a.c | cut -c40- | head -n 3 | xargs)" 'before commit one timer before commit three'
    equal "$(titles '*.c')" 'one edits'
    equal "$(titles --exclude src --exclude lib)" 'one two'
    equal "$(titles b name-{1..3000})" 'one two'
    equal "$(vofs log --since "$(number_of two)")" "$(vofs log | tail -n 3)"
    equal "$(vofs log nothing)" ''
    on_screen log nothing | grep 'no such step'
    fails 1 'outside the tree' vofs log -- ..
    fails 1 'no such snapshot or version' vofs log --since someday
    fails 2 'only one of' vofs log --deleted --stat
    leave
}

test_rows_fit_the_width_and_names_cannot_steer_the_terminal() {
    enter
    local wide width
    wide=$(printf '日本語%.0s' {1..20})
    touch "$wide" $'e\033[2Kvil\n' $'right\342\200\256left' kept
    vofs run -- sh -c $'rm "$0"; touch new; echo x >kept # \342\200\256 a long comment' "$wide"
    vofs run -- find . -name '[er]*' -delete
    for width in 20 45 80; do
        WIDTH=$width on_screen log >../screen
        at_most "$(LC_ALL=C.UTF-8 wc -L <../screen)" $width
    done
    grep '1 deleted: \.\.\..*日本語$' ../screen
    { WIDTH=300 on_screen log && on_screen log --deleted && WIDTH=300 on_screen history kept; } >../screen
    equal "$(grep -cF '"e\033[2Kvil\n"' ../screen)" 3
    fails 1 '^0$' grep -c $'\033\\|\342\200\256' ../screen
    leave
}

test_huge_step_gets_a_cheap_row_and_paths_stay_exact() {
    enter
    step first 'mkdir notes; touch notes/ideas.txt notes/old still edited linked; ln linked link'
    step install 'mkdir -p modules/a; (cd modules/a; seq 6000 | xargs touch); rm notes/ideas.txt'
    step huge 'mkdir big; (cd big; seq 14000 | xargs touch); echo x >edited; mv notes/old notes/new; rm link'
    on_screen log | bare | head -n 2 | diff - <(
        echo 'commit huge a large step, some deleted: link'
        echo 'commit install 6,000 added, 1 deleted: notes/ideas.txt'
    )
    equal "$(vofs log --stat --json | jq -c 'map(.added)')" '[6,6000,null]'
    equal "$(titles still) $(titles big/77) $(titles 'big/777*') $(titles '*.txt')" 'first huge huge first install'
    equal "$(vofs log --stat edited notes/new | bare | tail -n 1)" \
        'commit huge 1 changed, 1 moved: edited, notes/old -> notes/new'
    equal "$(deleted)" 'notes/ideas.txt link'

    # The one change in this directory lies beyond what the first look compares.
    step again 'echo x >modules/a/4321; rm -r big'
    equal "$(vofs log --stat modules | bare | tail -n 1)" 'commit again 1 changed: modules/a/4321'
    equal "$(titles modules --exclude modules/a/4321)" install
    on_screen log --deleted | grep -x ' *big/, 14,000 files, 0 B'
    leave
}

test_screen_of_heavy_steps_names_what_was_deleted_anywhere() {
    enter
    local install='mkdir -p node_modules/{1..20}; touch node_modules/{1..20}/{1..100}'
    step first "$install; mkdir -p src a/b/c/d {1..40}; touch src/{1..1500} a/b/c/d/{ideas,old,kept}"
    step reinstall "rm -r node_modules; $install"
    step careless "rm -r node_modules a/b/c/d/ideas; $install; mv a/b/c/d/old a/new"
    step format 'truncate -s 1 src/*'
    step small 'echo x >a/b/c/d/kept'
    on_screen log | bare | head -n 4 >../screen
    sed -E 's|src/[0-9]+.*|src/N|' ../screen | diff - <(
        cat <<'END'
commit small 1 changed: a/b/c/d/kept
commit format a large step: src/N
commit careless a large step, some deleted: a/b/c/d/ideas
commit reinstall a large step: node_modules/
END
    )
    on_screen log | bare | head -n 4 | diff ../screen -

    # Only the plain log on a terminal is in a hurry.
    on_screen log --stat | bare | grep '^commit format 1,500 changed: src/1,'
    vofs log --stat | bare | grep -x 'commit careless 2,000 touched, 1 moved, 1 deleted: a/b/c/d/ideas'
    equal "$(vofs log --stat --json | jq -c 'map(.changed)')" '[0,0,0,1500,1]'
    leave
}

test_packages_do_not_bury_the_deleted_file_that_matters() {
    enter
    step first 'mkdir -p node_modules/{a,b} notes; touch node_modules/{a,b}/{1..9} notes/ideas.txt'
    step update 'rm node_modules/{a,b}/{1..8} notes/ideas.txt'
    on_screen log | bare | grep '^commit update 17 deleted: notes/ideas.txt'
    on_screen log --deleted | sed -n 's/^    *//p' | grep , |
        diff - <(printf '%s\n' 'notes/ideas.txt, 0 B' 'node_modules/, 16 files in it, 0 B')
    equal "$(on_screen log --deleted node_modules | grep -c 'node_modules/./., ')" 16
    equal "$(on_screen log --deleted '*7' | grep -c 'node_modules/./7, ')" 2
    leave
}

test_deleted_paths_can_be_pasted_in_a_subdirectory() {
    enter
    local path
    step first 'mkdir -p p/{src,src2}; touch top p/src/{-x,a} p/src2/b'
    step went 'rm top p/src/{-x,a} p/src2/b'
    (
        cd p/src || exit
        on_screen log --deleted | sed -n 's/^    *\(.*\), 0 B$/\1/p' >../../../paths
        equal "$(xargs <../../../paths)" './-x a ../src2/b ../../top'
        on_screen log p/src | grep 'starts from p/src/,'
        { on_screen history p/src/a || :; } | grep 'starts from p/src/,'
        while read -r path; do vofs restore "$path"; done <../../../paths
    )
    equal "$(deleted)" ''
    leave
}

test_deleted_files_are_found_without_their_names() {
    enter
    step first 'mkdir -p src tree/deep; touch src/{kept,lost} tree/deep/{1..5} tree.txt back moved saved twice'
    vofs snapshot create before
    step came 'echo precious >brief'
    step went 'rm -r brief src/lost tree tree.txt back twice; mv moved elsewhere; touch new; mv new saved'
    step later 'mv src lib; touch back twice'
    step last 'rm twice'
    equal "$(deleted)" "brief src/lost tree tree/deep $(echo tree/deep/{1..5}) tree.txt twice"
    equal "$(deleted lib) $(deleted src/lost) $(deleted '*.txt')" 'src/lost src/lost tree.txt'
    equal "$(deleted --exclude 'tree*' --exclude lib)" 'brief twice'
    equal "$(deleted --since "$(number_of later)")" twice
    on_screen log --deleted >../screen
    sed -n 's/^    *//p' ../screen | grep , | diff - <(
        printf '%s\n' 'twice, 0 B' 'brief, 9 B' 'src/lost, 0 B; its directory is now lib/' \
            'tree/, 5 files, 0 B' 'tree.txt, 0 B'
    )
    equal "$(bare <../screen | xargs)" 'commit last commit went'
    grep 'vofs restore PATH' ../screen
    on_screen log --deleted tree/deep | grep 'tree/deep/3, '

    local version
    version=$(vofs log --deleted | awk '$3 == "brief" {print $1}')
    equal "$version" "$(number_of went)"
    vofs restore brief --at "$version"
    equal "$(cat brief)" precious
    touch lib/lost
    equal "$(deleted --exclude 'tree*')" twice
    vofs rollback before
    equal "$(vofs log --deleted --json | jq -r 'map(.path + ":" + .step.cause) | join(" ")')" brief:rollback
    leave
}

# Lists each file as its path and its content, which no other write has.
contents() {
    grep -r . . | cut -c3- | sort || true
}

test_log_of_random_steps_agrees_with_the_trees() {
    enter
    RANDOM=20
    local paths=({a,b,a/c}/{x,y} z) i path
    : >../tree-0
    for ((i = 1; i <= 40; i++)); do
        path=${paths[RANDOM % ${#paths[@]}]}
        case $((RANDOM % 7)) in
        0) rm -f "$path" ;;
        1) rm -rf "${path%/*}" ;;
        2) ((i == 1)) || vofs rollback "s$((1 + RANDOM % (i - 1)))" ;;
        *) mkdir -p "$(dirname "$path")" && echo "$i" >new && mv new "$path" ;;
        esac
        vofs snapshot create "s$i"
        contents >../tree-$i
    done
    vofs snapshot list --json >../snapshots
    # Replaces the number of each step with that of the round in which it came.
    # shellcheck disable=SC2016 # for jq
    local rounds='map(. as $step | $all[0] | map(select(.version <= $step)) | length + 1) | join(" ")'
    local changed lost
    for path in "${paths[@]}"; do
        changed=() lost=
        for ((i = 1; i <= 40; i++)); do
            [ "$(grep "^$path:" ../tree-$((i - 1)))" = "$(grep "^$path:" ../tree-$i)" ] || changed+=("$i")
        done
        [ -e "$path" ] || [ ${#changed[@]} = 0 ] || lost=${changed[-1]}
        equal "$(vofs log --json "$path" | jq -r --slurpfile all ../snapshots "map(.version) | $rounds")" "${changed[*]}"
        equal "$(vofs log --json --deleted "$path" | jq -r --slurpfile all ../snapshots "map(.step.version) | $rounds")" "$lost"
    done
    leave
}

test_history_credits_each_version_to_the_step_that_made_it() {
    enter
    step first 'echo 1 >f'
    step other 'echo 1 >g'
    step second 'echo 22 >f'
    step removal 'rm f'
    echo 333 >f
    equal "$(vofs history f --json | jq -r 'map(.step.title) | join(",")')" \
        'commit first,commit second,commit removal,edits'
    equal "$(vofs history f --json | jq '.[1].step.version')" "$(number_of second)"
    on_screen history f >../screen
    bare <../screen | sed 's/at [0-9]*$/at N/' | diff - <(
        printf '%s\n' 'edits file, 4 B live' 'commit removal deleted' \
            'commit second file, 3 B --at N' 'commit first file, 2 B --at N'
    )
    vofs restore f --at "$(sed -n 's/.*commit second.*--at //p' ../screen)"
    equal "$(cat f)" 22
    vofs gc --history
    vofs snapshot create only
    equal "$(vofs history g --json | jq -c 'map(.step)')" '[null]'
    on_screen history g | grep 'the oldest point.*file, 2 B'
    leave
}

test_time_before_all_history_means_the_oldest_point() {
    enter
    step one 'touch f'
    equal "$(vofs diff '3 weeks ago' 2>../note)" $'A\tf'
    grep 'note: .*oldest point' ../note
    equal "$(vofs log --since 2001-01-01 2>../note)" "$(vofs log)"
    grep 'note: .*oldest point' ../note
    fails 1 'does not reach back' vofs rollback 2001-01-01
    fails 1 'does not reach back' vofs restore f --at 2001-01-01
    touch "$(vofs txn begin yesterday)/g"
    equal "$(vofs diff yesterday 2>&1)" $'A\tg'

    local moment
    moment=$(date '+@%s.%N')
    equal "$(vofs log --since "$moment")" ''
    vofs snapshot create today
    step two 'touch h'
    equal "$(on_screen log --since "$moment" | bare | xargs)" 'commit two 1 added: h snapshot today'
    equal "$(vofs diff today 2>&1) $(titles --since today)" $'A\th two'
    leave
}

test_times_are_taken_as_date_prints_them() { # mount only
    need_fuse
    mkdir mnt
    vofs mkfs img
    TZ=CST-8 vofs mount img mnt
    cd mnt || return
    export TZ=EST5EDT,M3.2.0,M11.1.0
    local format
    for format in '+%a %b %e %H:%M:%S %Z %Y' '+%a %b %e %r %Z %Y' '+%a %d %b %Y %r %Z' -R '+%F %T %Z' +@%s; do
        fails 0 'in the future \(2100-07-01T18:30:05Z\)' vofs diff "$(LC_ALL=C date -d 2100-07-01T18:30:05Z "$format")"
    done
    fails 1 'abbreviations are ambiguous' vofs rollback '2100-07-01 12:00:00 CST'
    fails 1 'abbreviations are ambiguous' vofs diff '2100-07-01 12:00:00 CST'
    fails 1 'abbreviations are ambiguous' vofs txn begin --from '2100-07-01 12:00:00 CST'
    leave
}

test_expired_point_stays_in_the_log() { # mount only
    start --size 64M
    noise $((20 * MIB)) >mnt/old
    vofs -C mnt run -- rm mnt/old
    equal "$(on_screen -C mnt log | bare | head -n 1)" 'rm mnt/old 1 deleted: old'
    at_most "$(status_of used_bytes)" "$MIB"
    noise "$(($(df -B1 --output=avail mnt | tail -n 1) - MIB))" >mnt/new
    on_screen -C mnt log | bare | grep '^rm mnt/old gone'
    vofs -C mnt log --since 2001-01-01 | grep 'run: rm mnt/old  (gone'
    finish
}

test_steps_of_another_day_stand_under_its_date() { # mount only
    need_fuse
    tar -xf "$SOURCE/tests/images/1/plain.tar.xz" --transform 's/.*/img/'
    mkdir mnt
    vofs mount img mnt -o ro
    local day
    day=$(TZ=XYZ+11 date -d "$(vofs -C mnt log --json | jq -r '.[-1].time')" '+%a %F')
    TZ=XYZ+11 on_screen -C mnt log >screen
    [ "$day" = "$(TZ=XYZ+11 date '+%a %F')" ] || equal "$(grep -cx "$day" screen)" 1
    bare <screen | grep '^snapshot '
    vofs unmount mnt
}

test_status_leads_with_the_work_unless_there_is_trouble() { # mount only
    enter
    step one 'touch f'
    vofs run --keep --name trial -- touch g
    on_screen status >../screen
    equal "$(grep -oE '^(open transactions|last steps|used|image)' ../screen | xargs)" \
        'open transactions last steps used image'
    grep -E '^  trial +open, .*: touch g$' ../screen
    equal "$(bare <../screen)" 'commit one 1 added: f'
    equal "$(vofs status | cut -c1-14 | head -n 6 | xargs)" 'image container daemon used of which history'
    cd ..
    vofs unmount mnt
    vofs mount img mnt -o ro
    on_screen -C mnt status | sed -n 3p | grep read-only
    finish
}
