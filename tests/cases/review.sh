# shellcheck shell=bash
# 'vofs diff' and 'vofs show': the list on a terminal, paths, --stat and JSON.
# shellcheck disable=SC2016 # the scripts for change() are expanded when they run
# These tests also run on a tracked directory.

export GIT_{AUTHOR,COMMITTER}_NAME=Tester GIT_{AUTHOR,COMMITTER}_EMAIL=tester@example.org

# screen COMMAND: prints what the command shows in mnt, on a terminal of 24 by 80.
screen() {
    (cd mnt && TERM=xterm PAGER=${pager-cat} NO_COLOR=${no_colour-1} SHELL=/bin/sh \
        timeout 60 script -qec "stty rows 24 cols 80; $1" /dev/null </dev/null) | LC_ALL=C sed 's/\r$//'
}

# shows COMMAND: the screen must be the text on standard input. Ids and sizes are masked.
shows() {
    diff - <(screen "$1" | sed -E 's/\b[0-9a-f]{7}\b/ID/g; s/[0-9.]+ [kM]B$/SIZE/; s/[0-9]+ files written/written/')
}

# change SCRIPT [OPTION]...: runs the script in a new transaction t.
change() {
    if [ -d "$CONTROL/txn/t" ]; then vofs -C mnt txn abort t; fi
    (cd "$(vofs -C mnt txn begin t "${@:2}")" && eval "$1")
}

# fill DIRECTORY...: puts 30 files of 2 bytes in each.
fill() {
    local directory name
    mkdir -p "$@"
    for directory; do
        for name in {1..30}; do echo x >"$directory/$name.js"; done
    done
}

start_project() {
    start
    mkdir mnt/{src,notes}
    echo node_modules >mnt/.gitignore
    seq 20 | tee mnt/src/app.js mnt/notes/{ideas,todo}.txt mnt/build.sh >mnt/README
    git -C mnt init -q -b main
    git -C mnt add -A
    git -C mnt commit -qm First
}

test_install_fits_one_screen_with_the_deletion_first() {
    start_project
    change 'fill node_modules/package{1..40}; echo more >>src/app.js; git commit -qam "Edit the app"
        rm notes/ideas.txt; git commit -qam Tidy; chmod +x build.sh; touch README'
    shows 'vofs diff t' <<'END'
D notes/ideas.txt
M src/app.js
M README (only times)
M build.sh (only mode 644 -> 755)
A node_modules/, 1,200 files, SIZE
M .git/, 2 new commits, written
    ID Tidy
    ID Edit the app
    branch main: ID -> ID
1 deleted, 1 changed, 1,200 added, 2 metadata only
To unfold a directory, name it after --
END
    screen 'vofs diff t' | grep -Fx "    $(git -C "$CONTROL/txn/t" log -1 --format='%h %s')"
    screen 'vofs diff t --stat' | grep -E '^ node_modules/ \(1,200 added\) +\| 1200 \++$'
    equal "$(screen 'vofs diff t -- node_modules/package7' | grep -c '^A node_modules/package7/.*js$')" 30
    screen 'vofs diff t -- .git' | grep -x 'M .git/refs/heads/main'
    screen 'vofs diff t -- .' | grep '^A node_modules/, 1,200 files'
    equal "$(screen 'vofs diff t --patch' | grep -m 3 '^diff' | cut -d' ' -f3 | xargs)" \
        'a/build.sh a/notes/ideas.txt a/src/app.js'
    equal "$(vofs -C mnt diff t | grep -c $'^A\tnode_modules')" 1241
    finish
}

test_only_a_tree_that_was_ignored_before_mixes_deletions_with_other_changes() {
    start_project
    fill mnt/node_modules/package{1..25} mnt/lib
    change 'rm -r node_modules/package1 lib/7.js; fill node_modules/new lib/new
        for each in node_modules/*/2.js lib/*.js; do echo y >"$each"; done; echo lib >>.gitignore
        mv notes/todo.txt node_modules'
    shows 'vofs diff t' <<'END'
D lib/7.js
M .gitignore
M lib/, 29 files in it, 58 B
R notes/todo.txt -> node_modules/todo.txt
A lib/new/, 30 files, 60 B
M node_modules/, 30 deleted, 24 changed, 30 added
31 deleted, 54 changed, 1 moved, 60 added
To unfold a directory, name it after --
END
    git -C mnt worktree add -q linked
    fill mnt/linked/node_modules
    change 'rm linked/node_modules/1.js; fill linked/node_modules/new'
    screen 'vofs diff t' | grep -x 'M linked/node_modules/, 1 deleted, 30 added'
    finish
}

test_few_packages_are_named_and_small_changes_are_listed() {
    start
    fill mnt/old/{a,b}
    touch mnt/{f,old/file,link}
    change 'fill node_modules/{one,two}/lib; touch node_modules/{one,two}/index.js; rm -r old; mkdir empty
        mv f g; echo x >g; ln -sf g link'
    shows 'vofs diff t' <<'END'
D old/, 61 files, 120 B
M link (file -> symlink)
R f -> g (edited)
A empty/
A node_modules/one/, 31 files, 60 B
A node_modules/two/, 31 files, 60 B
61 deleted, 1 changed, 1 moved, 62 added
To unfold a directory, name it after --
END
    finish
}

test_a_subdirectory_is_told_how_to_type_a_listed_path() {
    start_project
    change 'fill "notes/new one"; touch notes/"new one"/{a..z}'
    local hint
    hint=$(screen 'cd src; vofs diff t' | tail -n 1)
    equal "$hint" "To unfold a directory, name it after --, as in: -- '../notes/new one'"
    equal "$(screen "cd src; vofs diff t ${hint#*as in: }" | grep -c '^A notes/new one/')" 56
    shows 'cd notes; vofs diff t -- notes' <<'END'
vofs: no change is at those paths
vofs: note: a path that you give starts from notes/, not from the top of the tree
END
    equal "$(screen 'vofs diff t -- src')" 'vofs: no change is at those paths'
    equal "$(vofs -C mnt diff t -- src 2>&1)" ''
    finish
}

test_the_project_that_the_user_is_in_is_not_folded_into_one_row() {
    start
    fill mnt/project/part{1..30}
    change 'for each in project/*/1.js; do echo y >"$each"; done'
    screen 'cd project/part1; vofs diff t' >shown
    grep -x 'M project/part1/1.js' shown
    grep '^M \.\.\. and ' shown
    at_most "$(wc -l <shown)" 22
    screen 'vofs diff t' | grep '^M project/, 30 files in it'
    finish
}

test_deleted_git_objects_share_a_row() {
    start_project
    local count
    count=$(find mnt/.git/objects -type f | wc -l)
    change 'find .git/objects -type f -delete; rm README'
    screen 'vofs diff t' >shown
    grep "^D .git/objects/, $count files in it" shown
    equal "$(grep -c '^D' shown)" 2
    equal "$(screen 'vofs diff t -- .git' | grep -c '^D .git/objects/../')" "$count"
    finish
}

test_stat_lines_up_names_of_any_width() {
    start
    change 'for name in ⭐⭐ ｱｲｳ $(printf "e\314\201") plain; do echo x >"$name"; done'
    equal "$(no_colour='' screen 'vofs diff t --stat' | grep -F '|' | while IFS= read -r row; do
        LC_ALL=C.UTF-8 wc -L <<<"${row%%|*}"
    done | xargs)" '7 7 7 7'
    finish
}

# Whatever the shape of the change, the rows of deletions add up, and the rest fits the screen.
test_random_changes_fit_and_account_for_every_deletion() {
    local seed count path deleted
    start
    mkdir -p mnt/{a,b,a.b}/{c,d,"$(printf 'long%.0s' {1..20})"}/{e,f}
    find mnt/* -type d >directories
    mapfile -t directories <directories
    for path in "${directories[@]}"; do touch "$path"/{1..6}; done
    for seed in {1..12}; do
        RANDOM=$seed
        change :
        for ((count = seed * 6; count > 0; count--)); do
            path=$CONTROL/txn/t/${directories[RANDOM % ${#directories[@]}]#mnt/}
            case $((RANDOM % 4)) in
            0) rm -f "$path/$((RANDOM % 6 + 1))" ;;
            1) echo x >>"$path/$((RANDOM % 6 + 1))" ;;
            2) touch "$path/new$RANDOM" "$CONTROL/txn/t/top$RANDOM" ;;
            3) touch "$path"/* ;;
            esac
        done
        screen 'vofs diff t' >shown
        deleted=$(awk '/^D / { sum += $2 ~ /,$/ ? $3 : 1 } END { print sum + 0 }' shown)
        equal "$seed: $deleted" "$seed: $(vofs -C mnt diff t | awk '/^D/ { n++ } END { print n + 0 }')"
        equal "$(head -n "$(grep -c '^D' shown || true)" shown | grep -v '^D' || true)" ''
        at_most "$(fold -w 80 shown | wc -l)" 22
    done
    finish
}

test_what_matters_in_git_stays_visible() {
    start_project
    git -C mnt branch old
    git -C mnt commit -q --allow-empty -m Second
    git -C mnt pack-refs --all
    change 'echo x >.git/hooks/pre-commit; git config core.pager x; git branch -qD old; git reset -q HEAD~
        git checkout -qb new; git commit -q --allow-empty -m "$(printf "a\033[2Kb\xe2\x80\xaec")"'
    shows 'vofs diff t' <<'END'
D .git/logs/refs/heads/old
M .git/config
A .git/hooks/pre-commit
M .git/, 1 new commit, written
    branch main: ID -> ID, which drops 1 commit
    branch old: deleted, was ID
    ID a [2Kb\342\200\256c
    HEAD: branch main -> branch new
    branch new: new, at ID
1 deleted, 1 changed, 1 added
END
    change 'for each in {1..30}; do git commit -q --allow-empty -m "Number $each"; done'
    screen 'vofs diff t' >shown
    at_most "$(wc -l <shown)" 22
    sed -n 2p shown | grep 'Number 30$'
    grep -x "    and $((30 - $(grep -c Number shown))) more commits" shown
    change 'rm -rf .git'
    screen 'vofs diff t' | grep '^D .git/, the whole repository, '
    finish
}

test_repository_that_cannot_be_read_is_counted() {
    start_project
    change 'git commit -q --allow-empty -m Second; echo nonsense >.git/refs/heads/main'
    shows 'vofs diff t' <<<'M .git/, written'
    change 'git commit -q --allow-empty -m Second; mkfifo .git/refs/heads/pipe'
    shows 'vofs diff t' <<<$'A .git/refs/heads/pipe (special)\nM .git/, written\n1 added'
    change 'git commit -q --allow-empty -m Second'
    mkdir broken
    touch "broken/libgit2.so.$(pkg-config --modversion libgit2 | cut -d. -f1,2)"
    shows "LD_LIBRARY_PATH=${PWD@Q}/broken vofs diff t" <<<'M .git/, written'
    finish
}

test_list_does_not_read_in_a_serializable_transaction() {
    start_project
    change 'fill node_modules/{a,b}; printf "%040d\n" 1 >.git/refs/heads/new' --isolation serializable
    screen 'vofs diff t' | grep -x 'M .git/, 1 file written'
    echo build >>mnt/.gitignore
    git -C mnt checkout -qb other
    setfattr -n user.vofs.commit -v t "$CONTROL"
    fails 1 shelved vofs -C mnt run --isolation serializable --name s -- \
        sh -c 'printf "%040d\n" 1 >mnt/.git/refs/heads/shelved; false'
    screen 'vofs diff s' | grep -x 'M .git/, 1 file written'
    git -C mnt checkout -qb third
    vofs -C mnt txn reopen s
    setfattr -n user.vofs.commit -v s "$CONTROL"
    finish
}

test_colour_and_pager_are_for_a_terminal_only() {
    start_project
    change 'rm README; echo more >>src/app.js'
    no_colour='' screen 'vofs diff t' | grep -Fx $'\033[31mD\033[m README'
    no_colour='' screen 'vofs diff t --patch' | grep -Fx $'\033[32m+more\033[m'
    for format in '' --stat --patch; do
        equal "$(pager='sed s/^/paged/' screen "vofs diff t $format" | grep -vc ^paged)" 0
        equal "$(pager=false no_colour='' screen "vofs diff t $format | cat")" "$(vofs -C mnt diff t $format)"
    done
    change 'seq 100000 >long'
    equal "$(pager='head -1' screen 'vofs diff t --patch; echo $?')" $'diff --git a/long b/long\n0'
    finish
}

test_stat_is_as_gits() {
    start_project
    printf '\0old' >mnt/picture
    echo text >mnt/README
    git -C mnt add -A
    git -C mnt commit -qm Picture
    change 'sed -i "s/^1/x/; 5d" src/app.js; rm README; printf "a\nb" >new; printf "\0longer" >picture
        chmod +x build.sh; mv notes/todo.txt done; echo 21 >>done; mkdir empty; git add -A'
    vofs -C mnt diff t --stat --exclude .git | sort | diff <(git -C "$CONTROL/txn/t" diff --cached --stat | sort) -
    change 'mv src lib; echo more >>lib/app.js'
    equal "$(cd mnt && vofs diff t --stat -- '*.js')" $' lib/app.js | 1 +\n 1 file changed, 1 insertion(+)'
    fails 2 'only one of' vofs -C mnt diff t --stat --patch
    finish
}

test_paths_limit_every_format() {
    start_project
    change 'mv notes texts; echo more | tee -a texts/todo.txt src/app.js README >src/new.c'
    equal "$(cd mnt/src && vofs diff t -- .)" $'M\tsrc/app.js\nA\tsrc/new.c'
    equal "$(cd mnt/src && vofs diff t --exclude '*.c' -- . ../README)" $'M\tREADME\nM\tsrc/app.js'
    equal "$(cd mnt && vofs diff t --json -- 'src/*.c' | jq -r '.[].path')" src/new.c
    equal "$(cd mnt && vofs diff t -- missing && vofs diff t --patch -- missing)" ''
    fails 1 'outside the tree' vofs -C mnt diff t -- /etc
    fails 2 'paths go after --' vofs -C mnt diff t t src
    for path in texts/todo.txt '*todo*'; do
        (cd mnt && vofs diff t --patch -- "$path") >changes
        equal "$(git apply --numstat changes)" $'1\t0\ttexts/todo.txt'
        git -C mnt apply --check ../changes
    done
    (cd mnt && vofs diff t --patch --exclude texts/ideas.txt --exclude src) >changes
    equal "$(git apply --numstat changes | cut -f3 | xargs)" 'texts/todo.txt README'
    finish
}

test_json_has_types_sizes_and_what_differs() {
    start
    echo one | tee mnt/{edited,gone,mode,time,xattr}
    change 'echo longer >edited; rm gone; chmod 600 mode; touch time; setfattr -n user.a -v b xattr
        mkdir dir; ln -s gone link'
    vofs -C mnt diff t --json | jq -r '.[] | [.path, .type, .old_size_bytes, .size_bytes, .differs[]] | join(" ")' >fields
    diff - fields <<'END'
dir directory  0
edited file 4 7 content mtime
gone file 4 4
link symlink  4
mode file 4 4 mode
time file 4 4 mtime
xattr file 4 4 xattrs
END
    equal "$(cd mnt && vofs diff t --json -- mode | jq -r '.[0] | .old_mode + " " + .mode')" '0644 0600'
    finish
}

test_show_prints_one_step() {
    local version day time
    start
    fails 1 'no such step' vofs -C mnt show nothing
    vofs -C mnt run --name first -- touch mnt/a mnt/b
    vofs -C mnt run -- rm mnt/a
    equal "$(vofs -C mnt show)" $'D\ta'
    echo later >mnt/b
    equal "$(vofs -C mnt show)" $'M\tb'
    equal "$(vofs -C mnt show first)" $'A\ta\nA\tb'
    equal "$(cd mnt && vofs show first -z -- b | tr '\0' ,)" A,b,
    equal "$(cd mnt && vofs show -- a)" ''
    vofs -C mnt show --patch | grep -x +later
    screen 'TZ=UTC-14 vofs show first' >shown
    read -r _ version day time _ <shown
    equal "$(cat shown)" "step $version  $day $time  touch mnt/a mnt/b"$'\nA a\nA b\n2 added'
    equal "$(vofs -C mnt show "$version")" $'A\ta\nA\tb'
    # The time is local.
    at_most "$(TZ=UTC-14 date -d "$day $time" +%s)" "$(date +%s)"
    at_most "$(($(date +%s) - 3600))" "$(TZ=UTC-14 date -d "$day $time" +%s)"
    finish
}
