# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands are for other shells
# Reviewing a run: the menu of --ask, --exclude, and the line that tells of deletions.
# These tests also run on a tracked directory.

export NO_COLOR=1 PAGER=cat SHELL=/bin/sh TERM=xterm

# Makes a tree, and the script 'work' that changes it.
prepare() {
    start
    mkdir mnt/src mnt/notes
    echo old | tee mnt/src/a.c >mnt/notes/ideas.txt
    echo 'cd mnt; echo new >src/a.c; touch src/b.c "src/c d.log"; rm notes/ideas.txt; mkdir out; touch out/x' >work
}

changes_of() {
    vofs -C mnt diff "$1" | tr '\t\n' ' ,'
}

# open_terminal COMMAND: starts it on a terminal, whose output goes to the file 'screen'.
open_terminal() {
    rm -f keys
    mkfifo keys
    : >screen
    env --default-signal timeout 60 script -qfec "$1" /dev/null <keys >screen &
    terminal=$!
    exec 3>keys
}

has_shown() {
    [ "$(grep -aoF -- "$2" screen | wc -l)" -ge "$1" ]
}

# after COUNT TEXT KEYS: types the keys once the text has been shown so many times.
after() {
    eventually has_shown "$1" "$2"
    printf %b "$3" >&3
}

# close_terminal STATUS: waits for the command, which must end with that status.
close_terminal() {
    local status=0
    wait "$terminal" || status=$?
    exec 3>&-
    equal $status "$1"
}

test_menu_shows_the_patch_and_keeps_declines_or_commits() {
    prepare
    answer_on_terminal 'vofs -C mnt run --ask --name kept -- sh work' p K
    grep -a '^+new' screen
    touch "$CONTROL/txn/kept/unsealed"
    answer_on_terminal 'vofs -C mnt run --ask --name no -- sh work' 'y n' pa n
    equal "$(grep -c 'Please answer' screen)" 2
    answer_on_terminal 'vofs -C mnt run --ask --name empty -- sh work' ''
    answer_on_terminal 'vofs -C mnt run --ask --name ended -- sh work' p
    equal "$(transactions) $(transactions --shelved)" 'kept:open no:shelved empty:shelved ended:shelved'
    equal "$(cat mnt/src/a.c)" old
    answer_on_terminal 'vofs -C mnt run --ask -- sh work' patch Yes
    equal "$(cat mnt/src/a.c)" new
    finish
}

test_pipe_gets_no_menu() {
    prepare
    printf 's\nk\nn\n' | setsid -w vofs -C mnt run --ask --name work -- sh work >listed 2>said
    equal "$(head -n 1 said) $(transactions --shelved)" 'Commit these changes? [y/N]  work:shelved'
    vofs -C mnt diff work | cmp - listed
    finish
}

test_typeahead_for_the_command_is_no_answer() {
    start
    open_terminal "vofs -C mnt run --ask --name line -- bash -c 'touch mnt/f; echo ready; until read -t 0; do sleep 0.02; done'"
    after 1 ready 'y\ny'
    after 1 '[y/N]' '\n'
    close_terminal 0
    equal "$(ls mnt)$(transactions --shelved)" line:shelved
    # A script sends its answer, or the end of its input, before the command has started.
    echo y | timeout 60 script -qec "bash -c 'until read -t 0; do sleep 0.02; done'
        vofs -C mnt run --ask -- touch mnt/early" /dev/null
    timeout 60 script -qec 'vofs -C mnt run --ask --name ended -- touch mnt/f' /dev/null </dev/null
    equal "$(ls mnt) $(transactions --shelved)" 'early line:shelved ended:shelved'
    finish
}

test_shell_is_confined_and_its_changes_are_listed_and_committed() {
    go_outside
    start
    mkdir mnt/d
    open_terminal "cd mnt/d; : | vofs run --ask --name work -- sh -c 'touch ../first; rmdir ../d; exit 3'"
    after 1 '[y/N]' 's\n'
    after 1 'this shell' 'touch $VOFS_TXN ~/escaped; rm first; sleep 300 &\n'
    after 1 Read-only 'grep SigIgn /proc/self/status; exit 9\n'
    eventually has_shown 2 '[y/N]'
    fails 1 Read-only touch "$CONTROL/txn/work/late"
    sed '1,/SigIgn:/d' screen | grep -aE '^A\s+work'
    equal $((0x$(grep -a SigIgn: screen | grep -oE '[0-9a-f]{16}') & 0x1000)) 0 # SIGPIPE
    absent mnt/work
    after 2 '[y/N]' 'y\n'
    close_terminal 3
    equal "$(ls mnt)$(ls ~)" work
    finish
}

test_shell_that_cannot_start_leads_back_to_the_question() {
    prepare
    open_terminal 'SHELL=/missing vofs -C mnt run --ask -- sh work'
    after 1 '[y/N]' 's\n'
    after 2 '[y/N]' 'y\n'
    close_terminal 0
    grep -a '/missing: No such file' screen
    test -e mnt/out/x
    finish
}

test_chosen_paths_are_committed_and_the_rest_is_shelved() {
    prepare
    answer_on_terminal 'vofs -C mnt run --ask --name work --report report --exclude src/b.c -- sh work' \
        c scr  c src '*.lgo'  c "'src"  c /etc  c '' ''  c out '' n \
        c 'src out/x' "'src/c d.log'" y
    grep -a 'scr: matches none' screen
    grep -a 'lgo: matches none' screen
    grep -a 'not closed' screen
    grep -a '/etc: is outside the tree' screen
    grep -a 'other changes are shelved.*txn reopen work' screen
    equal "$(cd mnt && echo */* && cat src/a.c)" $'notes/ideas.txt out/x src/a.c\nnew'
    equal "$(jq -c '[.outcome, .changes[].path]' report)" '["committed","out","out/x","src/a.c"]'
    equal "$(changes_of work)" 'D notes/ideas.txt,A src/b.c,A src/c d.log,'
    vofs -C mnt txn reopen work
    vofs -C mnt txn commit work
    equal "$(cd mnt && echo */*)" 'out/x src/a.c src/b.c src/c d.log'
    answer_on_terminal 'vofs -C mnt run --ask -- touch mnt/all' c all '' y
    equal "$(ls mnt/all)$(transactions)$(transactions --shelved)" mnt/all
    finish
}

test_refused_part_and_ctrl_c_lose_nothing() {
    prepare
    open_terminal 'exec vofs -C mnt run --ask --name work -- sh work'
    after 1 '[y/N]' 'c\nsrc\n\n'
    eventually has_shown 1 'this part'
    fails 1 Read-only touch "$CONTROL/txn/work/src/late"
    echo live >mnt/src/a.c
    after 1 'this part' 'y\n'
    after 2 'these changes' 'c\nout\n\n'
    after 2 'this part' '\003'
    close_terminal 130
    grep -a conflict screen
    equal "$(cd mnt && echo */*) $(transactions)" 'notes/ideas.txt src/a.c '
    equal "$(changes_of work)" 'D notes/ideas.txt,A out,A out/x,M src/a.c,A src/b.c,A src/c d.log,'
    finish
}

test_commit_with_exclude_holds_what_the_dry_run_showed() {
    prepare
    local excluded=(--exclude out --exclude '*.log' --exclude notes)
    vofs -C mnt snapshot create before
    vofs -C mnt run --dry-run "${excluded[@]}" -- sh work >shown
    equal "$(xargs <shown)$(transactions --shelved)" 'M src/a.c A src/b.c'
    fails 0 'every change' vofs -C mnt run --name all --exclude . -- sh work
    fails 0 'other changes are shelved' vofs -C mnt run --name rest "${excluded[@]}" -- sh work
    vofs -C mnt diff before | diff shown -
    equal "$(changes_of rest)" 'D notes/ideas.txt,A out,A out/x,A src/c d.log,'
    equal "$(echo y | setsid -w vofs -C mnt run --ask --name asked --exclude f -- touch mnt/{f,g})" $'A\tg'
    vofs -C mnt run --exclude unchanged -- touch mnt/h
    equal "$(cd mnt && echo ?) $(transactions --shelved)" 'g h all:shelved rest:shelved asked:shelved'
    fails 125 'clash: is kept open' vofs -C mnt run --name clash --exclude f -- \
        sh -c 'echo txn | tee mnt/f >mnt/g; echo live >&3' 3>mnt/g
    equal "$(changes_of clash)" 'A f,M g,'
    fails 2 'no --exclude with --keep' vofs -C mnt run --keep --exclude f -- touch ran
    fails 2 'only whole' vofs -C mnt run --isolation serializable --exclude f -- touch ran
    fails 2 'outside the tree' vofs -C mnt run --exclude /etc -- touch ran
    fails 2 'only with --dry-run or --ask' vofs -C mnt run --stat -- touch ran
    absent ran
    finish
}

# Prints what a run of this script shows on a terminal.
shown_by() {
    timeout 60 script -qec "cd mnt; vofs ${2:-} run --name same -- sh -c '$1'" /dev/null </dev/null | tr -d '\r'
}

test_run_tells_a_terminal_of_deleted_files_and_how_to_undo() {
    prepare
    local line dull='.git/ORIG_HEAD src/__pycache__/a.pyc target/debug/a target/z'
    # shellcheck disable=SC2086 # a list
    (cd mnt && mkdir -p .git src/__pycache__ target/debug node_modules && touch $dull node_modules/a.js target2 $'e\e[2J')
    echo 'Signature: 8a477f597d28d172789f06886806bc55' >mnt/target/CACHEDIR.TAG
    line=$(shown_by "rm $dull node_modules/a.js notes/ideas.txt")
    [[ $line =~ ^'vofs: deleted notes/ideas.txt and 1 more; `vofs undo '([0-9]+)'` takes the run back'$ ]]
    touch mnt/later
    vofs -C mnt undo "${BASH_REMATCH[1]}"
    equal "$(cat mnt/notes/ideas.txt mnt/later)" old
    equal "$(shown_by "rm -r $dull target; mv later moved; sed -i s/o/O/ src/a.c")" ''
    shown_by 'rm e*' '-C .' | grep -F "deleted \"e\\033[2J\"; \`vofs -C $PWD/mnt undo "
    shown_by 'rm -r .git' | grep '^vofs: deleted .git; '
    equal "$(vofs -C mnt run -- rm mnt/target2 2>&1)" ''
    finish
}

test_the_offered_undo_works_where_the_run_removed_the_working_directory() {
    prepare
    # shellcheck disable=SC2016 # for the inner shell
    timeout 60 script -qec 'cd mnt/notes; line=$(script -qec "vofs run -- rm -r ../notes" /dev/null)
        line=${line#*\`}; eval "${line%\`*}"' /dev/null </dev/null
    equal "$(cat mnt/notes/ideas.txt)" old
    finish
}

test_without_history_the_rest_stays_open_and_no_undo_is_offered() { # mount only
    prepare
    shown_by 'rm src/a.c' | grep undo
    vofs unmount mnt
    vofs mount img mnt -o history=off
    equal "$(shown_by 'rm notes/ideas.txt')" 'vofs: deleted notes/ideas.txt'
    fails 0 'kept open' vofs -C mnt run --name work --exclude f -- touch mnt/{f,g}
    equal "$(cd mnt && echo ?) $(transactions) $(changes_of work)" 'g work:open A f,'
    finish
}

in_tmux() {
    tmux -S "$PWD/socket" -f /dev/null "$@"
}

pane_has() {
    in_tmux capture-pane -ep >pane
    grep -qE -- "$1" pane
}

test_command_cannot_hide_the_listing_or_the_question() {
    command -v tmux || skip "this test needs tmux"
    prepare
    cat >>work <<'END'
stty raw -echo
printf '\033[?1049h\033[10Hfake\033[1;2r\033[8;30;40m\033(0\033)0\016\033[?7l\033[?25l\033Pq'
END
    in_tmux new-session -d -x 80 -y 24 'echo earlier; timeout --foreground 60 vofs -C mnt run --ask -- sh work'
    trap 'in_tmux kill-server || true' EXIT
    eventually pane_has '^Commit these changes\? \[y/N\]'
    pane_has '^earlier'
    pane_has '^D\s+notes/ideas.txt'
    fails 1 '^0$' grep -c -e fake -e $'\033' -e $'\016' pane
    equal "$(in_tmux display -p '#{alternate_on} #{scroll_region_lower} #{cursor_flag} #{wrap_flag}')" '0 23 1 1'
    in_tmux send-keys yes
    eventually pane_has 'N\] yes'
    in_tmux send-keys Enter
    eventually test -e mnt/out/x
    finish
}
