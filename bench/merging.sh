#!/bin/bash
# Workspaces for parallel work, and merging what was done in them, as whole commands. The environment
# can set these, and more in bench/lib:
#
#   FILES='10000 1000000'   the files in each store for merging; the first also has a git repository
#   ROUNDS=21               for merging
#   WORKSPACE_ROUNDS=5
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${FILES:=10000 1000000}" "${ROUNDS:=21}" "${WORKSPACE_ROUNDS:=5}"
check_counts ROUNDS WORKSPACE_ROUNDS
read -ra counts <<<"$FILES"
readonly per_directory=100 file_bytes=100 few=10 workspaces=8
# The project is as large as a Node application with react, typescript, eslint, jest and webpack.
readonly source_files=200 source_bytes=2000000 module_files=11247 module_bytes=149000000 per_package=7

# start_repository DIR
start_repository() {
    quietly git init -q -b main "$1"
    commit_all "$1"
}

commit_all() {
    quietly git -C "$1" add -A
    quietly git -C "$1" commit -qm change
}

# --- Workspaces ---

make_projects() {
    mkdir project
    quietly "$work" source project/src $source_files $source_bytes $per_package
    quietly "$work" source project/node_modules $module_files $module_bytes $per_package
    echo node_modules >project/.gitignore
    start_repository project
    quietly vofs mkfs workspaces.img --from project
    mount_vofs workspaces.img workspaces
}

# Each way is timed as one loop in a shell. Only vofs's workspaces are durable when it ends.
# shellcheck disable=SC2016 # for the inner shell
workspace_round() {
    local names name
    mapfile -t names < <(seq -f "$round-%g" $workspaces)
    flush
    record host workspaces time sh -ec 'for name; do
        git -C project worktree add -q "../copies/$name"
        cp -a project/node_modules "copies/$name"
    done' sh "${names[@]}"
    bounded rm -r copies
    quietly git -C project worktree prune

    flush workspaces
    record vofs workspaces time sh -ec 'cd workspaces; for name; do vofs txn begin "w$name"; done' \
        sh "${names[@]}"
    for name in "${names[@]}"; do quietly vofs -C workspaces txn abort "w$name"; done
}

# --- Merging ---

# make_store NAME FILES: some of its files are text, in directories all over the tree.
make_store() {
    local files=$2 i
    check_counts files
    quietly vofs mkfs "$1.img"
    mount_vofs "$1.img" "$1"
    quietly "$work" make "$1/tree" "$files" $per_directory $file_bytes
    for ((i = 0; i < few; i++)); do
        seq -f "line %g of file $i" 200 >"$1/tree/$((i * files / few / per_directory))/text-$i"
    done
    (cd "$1" && printf '%s\n' tree/*/text-*) >"$1.texts"
}

# edit STORE VIEW LINE: replaces that line of each text file, as an editor does.
edit() {
    bounded env -C "$2" xargs -a "$scratch/$1.texts" sed -i "$3s/.*/round $round/"
    [[ ! -d $1/.git ]] || commit_all "$2"
}

merge_round() {
    quietly vofs -C "$1" txn begin work
    edit "$1" "$1/.vofs/txn/work" 50
    edit "$1" "$1" 150
    flush "$1"
    record "$1" merge time vofs -C "$1" txn commit work --merge
    bounded env -C "$1" xargs -a "$scratch/$1.texts" grep -hx "round $round" >edits
    (($(wc -l <edits) == 2 * few)) || fail "the merge in $1 has lost an edit"
    [[ ! -d $1/.git ]] || quietly git -C "$1" rev-parse --verify HEAD^2
}

# report_merge STORE TITLE
report_merge() {
    show "--merge of $few files, $2" "$(calculate "$(median "$1" merge) * 1000")" ms '< 100'
}

has git || fail "git is not installed"
begin merging
describe_machine
export GIT_CONFIG_NOSYSTEM=1 GIT_CONFIG_GLOBAL=$scratch/gitconfig
git config --global user.name Bench
git config --global user.email bench@example.invalid
git config --global gc.auto 0

make_projects
for ((round = 0; round < WORKSPACE_ROUNDS; round++)); do workspace_round; done

for count in "${counts[@]}"; do make_store "plain-$count" "$count"; done
make_store git "${counts[0]}"
start_repository git
for ((round = 0; round < ROUNDS; round++)); do
    for store in "${counts[@]/#/plain-}" git; do merge_round "$store"; done
done

echo
show "$workspaces workspaces by git worktree add and cp -a" "$(calculate "$(median host workspaces) * 1000")" ms
show "$workspaces workspaces by txn begin" "$(calculate "$(median vofs workspaces) * 1000")" ms
show "  times as fast" "$(calculate "$(median host workspaces) / $(median vofs workspaces)")" '' '>= 100'
for count in "${counts[@]}"; do report_merge "plain-$count" "among $count"; done
report_merge git "among ${counts[0]}, with git commits"
printf '\nRaw results: %s\n' "$results"
