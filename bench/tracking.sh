#!/bin/bash
# A tracked directory against cp and git on the same files, as whole commands with warm caches. The
# environment can set these, and more in bench/lib:
#
#   FILES='13000 130000'   the files in each directory
#   ROUNDS=21              for the quick rows
#   COPY_ROUNDS=5          for the rows that copy many files
# shellcheck source=bench/lib
source "$(dirname "$0")/lib"
: "${FILES:=13000 130000}" "${ROUNDS:=21}" "${COPY_ROUNDS:=5}"
check_counts ROUNDS COPY_ROUNDS
read -ra counts <<<"$FILES"
readonly file_bytes=11600 per_directory=7 few=10 many=10000

# git keeps its files outside the directory, so both programs look at the same ones. It needs no
# objects for a status.
in_git() {
    git --git-dir "$scratch/git" --work-tree "$scratch/project" "$@"
}

make_project() {
    local files=$1
    check_counts files
    quietly "$work" source project "$files" $((files * file_bytes)) $per_directory
    (cd project && find . -type f -printf '%P\n' | sort) >paths
    awk -v step=$((files / few)) 'NR % step == 1' paths | head -n $few >chosen
    sleep 1 # git reads a file again if it is as new as its index
    in_git init -q
    in_git update-index --add --info-only --stdin <paths
    in_git update-ref HEAD "$(in_git commit-tree -m all "$(in_git write-tree --missing-ok)")"
    [[ -z $(in_git status --porcelain) ]] || fail "git sees changes"
}

# Copies are deleted at the end, as deleting slows the host for a while.
init_round() {
    [[ $2 == 0 ]] || quietly vofs deinit project --force
    flush .
    record "$1" copy time cp -a project "copies/project-$2"
    flush .
    record "$1" init time vofs init project
}

quiet_round() {
    record "$1" git-status time git --git-dir "$scratch/git" -C project --work-tree . status
    record "$1" checkpoint time vofs -C project checkpoint
    record "$1" run time env -C project vofs run -- true
}

# What the apply adds is the time of a run that edits, less those of an empty run and of the edit.
few_round() {
    local edit=(xargs -a "$scratch/chosen" sed -i "1s/.*/edit $2/")
    flush .
    record "$1" run-true time env -C project vofs run -- true
    record "$1" edit-plainly time env -C copies/project-0 "${edit[@]}"
    flush .
    record "$1" run-few time env -C project vofs run -- "${edit[@]}"
    grep -qx "edit $2" "project/$(head -n 1 chosen)" || fail "the edit was not applied"
    quietly vofs -C project checkpoint
}

many_round() {
    quietly vofs -C project txn begin many
    quietly env -C project vofs run --in many -- cp -a "$scratch/new" "new-$2"
    flush .
    record "$1" copy-many time-durable . . cp -a new "copies/new-$2"
    record "$1" apply-many time vofs -C project txn commit many
    bounded diff -r new "project/new-$2" || fail "the new files were not applied"
    bounded mv "project/new-$2" "copies/applied-$2"
}

# report FILES TITLE ROW PEER_ROW TARGET
report() {
    show "$2, among $1" "$(calculate "$(median "$1" "$3") * 1000")" ms
    show "    against $4, at $(printf %.0f "$(calculate "$(median "$1" "$4") * 1000")") ms" \
        "$(calculate "$(median "$1" "$3") / $(median "$1" "$4")")" times "$5"
}

begin tracking
export XDG_DATA_HOME=$scratch/data XDG_RUNTIME_DIR=$scratch/run HOME=$scratch/home
export GIT_{AUTHOR,COMMITTER}_NAME=bench GIT_{AUTHOR,COMMITTER}_EMAIL=bench@example.org
mkdir -m 700 data run home
describe_machine
quietly "$work" source new $many $((many * file_bytes)) $per_directory
for count in "${counts[@]}"; do
    mkdir copies
    make_project "$count"
    for ((round = 0; round < COPY_ROUNDS; round++)); do init_round "$count" $round; done
    record "$count" first time vofs -C project checkpoint
    for ((round = 0; round < ROUNDS; round++)); do quiet_round "$count"; done
    for ((round = 0; round < ROUNDS; round++)); do few_round "$count" $round; done
    for ((round = 0; round < COPY_ROUNDS; round++)); do many_round "$count" $round; done
    quietly vofs deinit project --force
    bounded rm -rf project copies git

    echo
    report "$count" init init copy '<= 1.5'
    show "the first command after init" "$(calculate "$(median "$count" first) * 1000")" ms
    report "$count" 'a checkpoint with no change' checkpoint git-status '<= 1.5'
    report "$count" 'run -- true' run git-status '<= 3'
    show "applying $few files adds, among $count" "$(calculate "($(median "$count" run-few) - \
        $(median "$count" run-true) - $(median "$count" edit-plainly)) * 1000")" ms '< 30'
    report "$count" "applying $many new files" apply-many copy-many '<= 2'
done
printf '\nRaw results: %s\n' "$results"
