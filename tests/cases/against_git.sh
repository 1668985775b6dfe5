# shellcheck shell=bash
# Random pairs of changes are merged by --merge and by 'git merge', which must agree on whether they
# conflict and on the merged tree. SEED is the first seed, and SEEDS is how many are tried.
#
# Where vofs sees what happened and git sees only content, the two differ on purpose. So no directory
# is removed or renamed, and no file is moved onto another or to a name just vacated. See also may().

readonly -a old_names=(a b dir/c) new_names=(x dir/y)

# roll LIMIT: sets $rolled to a number below the limit. Unlike $RANDOM, it is the same in any bash.
roll() {
    state=$(((state * 1103515245 + 12345) % 2147483648))
    rolled=$((state / 65536 % $1))
}

# Sets $line to a line that is like no other, so that every diff algorithm gives the same result.
invent_line() {
    roll 1
    line="$state of $((state * 7 % 1000003))"
}

make_file() {
    local text='' end=$'\n' kind i
    roll 10
    kind=$rolled
    [ $kind != 0 ] || end=$'\r\n'
    for ((i = 0; i < 24; i++)); do
        invent_line
        text+=$line$end
    done
    case $kind in
    1) printf %s "${text%$'\n'}" >"$1" ;;
    2) printf '\0%s' "$text" >"$1" ;;
    3) ln -s "$line" "$1" ;;
    *) printf %s "$text" >"$1" ;;
    esac
}

# Changes a few of a file's lines, in place or by replacing the file. A link gets another target.
edit_file() {
    local lines start='' target=$1 end=$'\n' at
    invent_line
    if [ -L "$1" ]; then
        echo "  $1 is a link" >>"$top/story"
        ln -sfn "$line" "$1"
        return
    fi
    if read -r -d '' <"$1"; then
        start='\0'
        { read -r -d '' && mapfile lines; } <"$1"
    else
        mapfile lines <"$1"
    fi
    [[ ${lines[0]} != *$'\r\n' ]] || end=$'\r\n'
    roll 12
    at=$((rolled < 6 ? rolled : ${#lines[@]} + rolled - 12))
    roll 6
    case $rolled in
    0) lines[at]='' ;;
    1) lines[at]=$line$end${lines[at]} ;;
    2) lines[at]="what both sides may write at $at$end" ;;
    3) [[ ${lines[-1]} == *$'\n' ]] && lines[-1]=${lines[-1]%"$end"} || lines[-1]+=$end ;;
    *) lines[at]=$line$end ;;
    esac
    roll 2
    [ $rolled = 0 ] || target=$1.new
    { printf %b "$start" && printf %s "${lines[@]}"; } >"$target"
    echo "  $target is written at line $at${start:+, and is binary}" >>"$top/story"
    [ "$target" != "$1" ] || return 0
    [ ! -x "$1" ] || chmod +x "$target"
    mv "$target" "$1"
}

exists() {
    [ -e "$1" ] || [ -L "$1" ]
}

rename_file() {
    roll 2
    echo "  by $([ $rolled = 0 ] && echo mv || echo cp)" >>"$top/story"
    if [ $rolled = 0 ]; then mv "$1" "$2"; else cp -P "$1" "$2" && rm "$1"; fi
    roll 2
    [ $rolled = 0 ] || edit_file "$2"
}

# may SIDE NAME FATE: whether the side may give the file this fate, which is "gone", "link" or a new
# name. vofs lets a change of type follow a rename, which git does not. And outside git's commits,
# a file that both sides have deleted is no conflict, whatever copies they have made of it.
may() {
    if [ "$1" = transaction ]; then
        fates[$2]+=" $3"
        return
    fi
    local fate
    for fate in ${fates[$2]:-}; do
        case $fate,$3 in
        "$3,$3" | gone,link | link,gone) ;;
        *link*) return 1 ;;
        *) [ -d .git ] || return 1 ;;
        esac
    done
}

change_something() {
    local old new
    roll ${#old_names[@]}
    old=${old_names[rolled]}
    roll ${#new_names[@]}
    new=${new_names[rolled]}
    if ! exists "$old" || [ -d "$old" ]; then return 0; fi
    roll 24
    echo "$1: change $rolled, of $old and $new" >>"$top/story"
    case $rolled in
    0 | 1) ! may "$1" "$old" gone || rm "$old" ;;
    2 | 3 | 4 | 5) exists "$new" || ! may "$1" "$old" "$new" || rename_file "$old" "$new" ;;
    6) exists "$new" || make_file "$new" ;;
    7) exists "$new" || echo 'what both sides may add' >"$new" ;;
    8 | 9 | 10) [ -L "$old" ] || chmod +x "$old" ;;
    11) ! may "$1" "$old" link || ln -sfn 'what both sides may point to' "$old" ;;
    12) ! may "$1" "$old" gone || { rm "$old" && mkdir "$old" && make_file "$old/inner"; } ;;
    *) edit_file "$old" ;;
    esac
}

# The oracle is a repository outside the mount.
oracle() {
    git -C "$top/oracle" "$@"
}

# record [PARENT]: prints a commit of the oracle's that has the files of the current directory.
record() {
    local -x GIT_DIR=$top/oracle/.git GIT_WORK_TREE=$PWD GIT_INDEX_FILE=$top/index
    rm -f "$GIT_INDEX_FILE"
    git add -A
    git commit-tree -m side ${1:+-p "$1"} "$(git write-tree)"
}

commit_all() {
    [ ! -d .git ] || { git add -A && git commit -q --allow-empty -m "$1"; }
}

# work NAME DIRECTORY: makes one side's changes, and stays in the directory.
work() {
    local count
    cd "$2" || return
    roll 3
    for ((count = rolled + 1; count > 0; count--)); do change_something "$1"; done
    commit_all "$1"
}

disagree() {
    die "seed $seed: $*"$'\n'"$(cat "$top/story" "$top/git-said" "$top/said")"
}

# compare SEED plain|commits: counts the verdict in $clean or $conflicts.
compare() {
    local seed=$1 state=$(($1 * 2654435761 % 2147483648)) name view base ours live status=0 wanted=0
    local -A fates=()
    mkdir -p "$top/mnt/$seed/dir"
    cd "$top/mnt/$seed" || return
    echo stays >dir/stays
    : >"$top/story"
    for name in "${old_names[@]}"; do make_file "$name"; done
    [ "$2" = plain ] || git init -q -b main --template=
    commit_all base
    base=$(record)
    view=$(vofs -C "$top/mnt" txn begin "t$seed")
    work transaction "$view/$seed"
    ours=$(record "$base")
    work live "$top/mnt/$seed"
    live=$(record "$base")

    oracle reset -q --hard "$live"
    oracle merge -m merge "$ours" >"$top/git-said" 2>&1 || wanted=3
    vofs txn commit --merge "t$seed" 2>"$top/said" || status=$?
    [ $status = $wanted ] || disagree "status $status, where git's verdict calls for $wanted"
    if [ $status = 0 ]; then
        clean=$((clean + 1)) live=HEAD
    else
        conflicts=$((conflicts + 1))
        grep -q CONFLICT "$top/git-said" || disagree "git has failed"
        vofs txn abort "t$seed"
    fi
    oracle diff --exit-code "$live" "$(record)" || disagree "the trees differ"
    [ "$2" = plain ] || [ -z "$(git status --porcelain)" ] || disagree "$(git status --porcelain)"
}

compare_many() {
    local first=${SEED:-1} count=${SEEDS:-$2} clean=0 conflicts=0 each
    start
    top=$PWD
    git config --global user.name Tester
    git config --global user.email tester@example.invalid
    git config --global maintenance.auto false
    git init -q oracle
    for ((each = first; each < first + count; each++)); do compare "$each" "$1"; done
    note "$clean clean, $conflicts with conflicts"
    at_most $((count / 5)) $clean
    at_most $((count / 5)) $conflicts
    cd "$top" || return
    finish
}

test_plain_trees_merge_as_in_git() {
    compare_many plain 100
}

test_trees_with_commits_merge_as_in_git() {
    compare_many commits 60
}

test_a_file_that_both_sides_rename_alike_is_merged_however_they_do_it() {
    start
    local view name
    for name in 1 2 3; do seq "${name}00" "${name}40" >mnt/$name; done
    ln -s target mnt/link
    view=$(vofs -C mnt txn begin t)
    (
        cd "$view" || exit
        mv 1 one && cp 2 two && cp 3 three && cp -P link moved && rm 2 3 link
        sed -i 's/^.05$/ours/' two three
    )
    (
        cd mnt || exit
        cp 1 one && mv 2 two && cp 3 three && rm 1 3 && ln -sfn other link
        sed -i 's/^.25$/live/' one three
    )
    vofs -C mnt txn commit t --merge
    equal "$(cd mnt && echo *)|$(readlink mnt/moved)" 'moved one three two|other'
    equal "$(cd mnt && grep '[a-z]' one two three | xargs)" 'one:live two:ours three:ours three:live'
    finish
}

test_unlike_in_git_a_copy_stays_if_both_sides_delete_its_original() {
    start
    local view
    seq 40 >mnt/old
    view=$(vofs -C mnt txn begin t)
    cp "$view/old" "$view/new"
    rm "$view/old" mnt/old
    vofs -C mnt txn commit t --merge
    equal "$(ls mnt)|$(cat mnt/new)" "new|$(seq 40)"
    finish
}
