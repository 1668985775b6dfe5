# shellcheck shell=bash
# init and deinit: where the store goes, and what is refused.

readonly DATA=.local/share/vofs

listed() {
    vofs init --list --json | jq -r 'map((.directory | sub(".*/"; "")) + ":" + .state) | join(" ")'
}

# Prints how many stores there are in the usual place.
store_count() {
    find ~/$DATA -mindepth 1 -type d -prune | wc -l
}

# mount_tmpfs DIRECTORY SIZE
mount_tmpfs() {
    need_root
    mkdir "$1"
    mount -t tmpfs -o "size=$2" tmpfs "$1"
}

test_init_adds_nothing_and_keeps_a_private_store_outside() {
    need_fuse
    mkdir -p project/sub
    echo text >project/sub/f
    manifest project >before
    (umask 0 && cd project && vofs init) >said
    manifest project | diff before -
    local store
    store=$(store_of project)
    equal "$(dirname "$store")" ~/$DATA
    grep -Ex "its store is $store \([0-9.]+ MiB\)" said
    equal "$(stat -c %a "$store" ~/$DATA)$(find ~/$DATA -perm /077)" $'700\n700'
    vofs init --list | grep -Px "$PWD/project\t$store\t[0-9.]+ MiB\ttracked"
    equal "$(vofs init --list --json | jq '.[0].bytes')" "$(host_bytes "$store/image")"
    fails 1 . vofs -C project/sub undo
    fails 0 'is tracked already' vofs init project
    equal "$(store_count) $(cat project/sub/f)" '1 text'
    vofs deinit project --force
    manifest project | diff before -
    equal "$(store_count)$(listed)$(ls "$XDG_RUNTIME_DIR/vofs")" 0
    fails 1 "'vofs init' tracks" vofs -C project log
}

test_init_shows_progress_on_a_terminal() {
    need_fuse
    mkdir project
    noise 3000000 >project/f
    script -qec 'vofs init project' /dev/null >screen
    grep 'copied 2 files, 2.9 MiB' screen
}

test_store_stays_on_the_directorys_filesystem() {
    need_fuse
    mount_tmpfs disk 500M
    mkdir -p disk/a/project elsewhere
    echo text >disk/a/project/f
    vofs init disk/a/project
    [[ $(store_of disk/a/project) == "$PWD"/disk/a/.vofs-project-* ]]
    vofs -C disk/a/project snapshot create first
    # The store moves along with a directory above both, while its daemon is running.
    mv disk/a disk/b
    rm disk/b/project/f
    vofs -C disk/b/project rollback first
    equal "$(cat disk/b/project/f) $(listed)" 'text project:tracked'
    vofs deinit disk/b/project --force
    equal "$(ls -A disk/b)" project
    fails 1 'on another filesystem.*--store' vofs init disk
    vofs init disk --store elsewhere
    [[ $(store_of disk) == "$PWD"/elsewhere/disk-* ]]
    vofs -C disk run -- touch disk/new
    equal "$(cd disk && echo * .[!.]*)" 'b new .[!.]*'
}

test_store_is_never_inside_a_tracked_tree() {
    need_fuse
    mkdir -p ~/project/sub ~/notes other
    ln -s ~/project link
    for place in ~/project ~/project/store link/sub ~/notes/../project/sub/store; do
        fails 1 'must be outside' vofs init ~/project --store "$place"
    done
    fails 1 'cannot be made there: No such file' vofs init ~/project --store no/such
    vofs init ~/project
    fails 1 'inside the tracked directory' vofs init ~/project/sub
    fails 1 'inside the tracked directory' vofs init other --store ~/project/sub
    fails 1 "vofs's own files" vofs init "$(store_of ~/project)"
    fails 1 "holds the tracked directory.*--exclude $HOME/project" vofs init ~
    fails 0 "$DATA: is left out" vofs init ~ --exclude ~/project
    equal "$(dirname "$(store_of ~)")" "$(dirname ~)"
    vofs init other
    equal "$(dirname "$(store_of other)")" ~/$DATA
    local view
    view=$(vofs -C ~/notes txn begin look)
    equal "$(find "$view/project" "$view/$DATA" -mindepth 1)" ''
    fails 1 'no such|No such' vofs -C ~/project/sub txn abort look
}

init_with_unreadable_paths() {
    mkdir -p project/{build,closed,.vofs}
    touch project/{plain,secret}
    chmod 0 project/{closed,secret}
    vofs init project --exclude project/build 2>told
    equal "$(sed -n 's/^    //p' told | sort | xargs)" 'closed secret'
    grep -q 'project/.vofs: has no history' told
    vofs init project 2>told
    equal "$(sed -n 's/^    //p' told | sort | xargs)" 'build closed secret'
    vofs deinit project --force
}

test_init_names_what_it_leaves_out() {
    call_as_user init_with_unreadable_paths
}

test_exclusions_and_paths_keep_odd_bytes() {
    need_fuse
    local name=$'-a b,\\\n\e[1m\xff*' view
    export XDG_DATA_HOME=$PWD/data$name
    mkdir -p "./$name/sub/$name" "./$name/build"
    echo text | tee "./$name/sub/$name/secret" "./$name/build/out" "./$name/sub/"{kept,a.o}
    (cd "./$name/sub" && vofs init .. --exclude "./$name" --exclude '*.o') >said
    vofs init --list >>said
    equal "$(tr -cd '\n\033' <said | wc -c)" 3
    fails 2 'outside the directory' vofs init "./$name" --exclude /etc
    fails 2 'whole directory' vofs init "./$name" --exclude "./$name"
    vofs init "./$name" --exclude build
    view=$(vofs -C "./$name/sub" txn begin look)
    equal "$(find "$view" -type f -size +0 -printf %f)" kept
    vofs deinit "./$name" --force
    equal "$(ls "$XDG_DATA_HOME/vofs")" registry
}

test_copy_that_would_leave_the_host_short_is_refused_with_advice() {
    need_fuse
    mount_tmpfs disk 200M
    mkdir -p "disk/project/"{'web app/node_modules/'{a,b},src,cache}
    for file in 'web app/node_modules/'{a,b}/f cache/f; do fallocate -l 25M "disk/project/$file"; done
    truncate -s 1T disk/project/src/sparse
    fails 1 'short of space' vofs init disk/project
    equal "$(ls -A disk)$(listed)" project
    { vofs init disk/project 2>&1 || true; } | grep -m2 -e --exclude >advice
    diff - advice <<END
    50.0 MiB  --exclude '$PWD/disk/project/web app/node_modules'
    25.0 MiB  --exclude $PWD/disk/project/cache
END
    eval "vofs init disk/project $(cut -c15- advice | tr '\n' ' ')"
}

test_unsuitable_places_are_refused() {
    need_root
    start --size 16M
    touch file
    fails 1 'is on a vofs mount' vofs init mnt
    fails 1 'is not a directory' vofs init file
    fails 1 'No such file' vofs init missing
    fails 2 'takes no directory' vofs init --list mnt
    mkdir project
    fails 1 'on a vofs mount' vofs init project --store mnt/store
    fails 1 "inside 'vofs run'" vofs -C mnt run -- vofs init project
    fails 1 'set HOME or XDG_DATA_HOME' env -u HOME vofs init project
    mkdir queues
    mount -t mqueue mqueue queues
    fails 1 'its filesystem has no symlinks' vofs init queues --store store
    umount queues
    absent store
    equal "$(listed)" ''
}

test_directory_on_an_overlay_is_known_after_its_first_change() {
    need_root
    need_fuse
    mkdir -p lower/project upper work merged
    echo text >lower/project/f
    mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged
    vofs init merged/project
    rm merged/project/f
    touch merged/project/new
    vofs -C merged/project undo
    equal "$(cat merged/project/*)" text
}

# lacks PATTERN SETUP [OPTION...]: after the setup in a namespace of its own, init must fail for an
# ordinary user, with any options of setpriv.
lacks() {
    # shellcheck disable=SC2016 # for the inner shell
    fails 1 "needs FUSE, but $1" unshare -m sh -ec 'mount -t tmpfs dev /dev
        mknod -m 666 /dev/null c 1 3; mknod -m 666 /dev/fuse c 10 229; eval "$1"; shift
        exec setpriv --reuid "$0" --regid "$0" --clear-groups "$@" vofs init project' "$USER_ID" "${@:2}"
}

test_init_says_what_fuse_lacks() {
    need_root
    need_fuse
    share_programs
    mkdir project
    cp /usr/bin/fusermount3 plain
    chmod 755 plain
    lacks 'there is no device /dev/fuse' 'rm /dev/fuse'
    lacks 'you have no permission to open /dev/fuse' 'chmod 600 /dev/fuse'
    lacks 'the program fusermount3 is missing' 'mount --bind /dev/null /usr/bin/fusermount3'
    lacks '/usr/bin/fusermount3 is not setuid' 'mount --bind plain /usr/bin/fusermount3'
    lacks '.*mounted with nosuid' 'mount --bind -o nosuid /usr/bin/fusermount3 /usr/bin/fusermount3'
    lacks '.*under no_new_privs' true --no-new-privs
    lacks '.*CAP_SYS_ADMIN' true --bounding-set -sys_admin
}

test_init_whose_daemon_cannot_start_leaves_nothing() {
    need_fuse
    mkdir project bin
    cp "$BUILD/vofs" bin
    fails 1 'vofsd cannot be run' bin/vofs init project
    VOFS_IDLE_SECONDS=soon fails 1 'VOFS_IDLE_SECONDS must be' vofs init project
    equal "$(store_count)$(listed)" 0
}

has_image() {
    compgen -G "$HOME/$DATA/*/image" >/dev/null
}

# Starts an init that stops as it locks its new image, and sets pid.
start_stalled_init() {
    strace -qqo /dev/null -e inject=flock:signal=STOP:when=3 -e trace=flock vofs init project &
    eventually has_image
    pid=$(pgrep -P $!)
    eventually grep -qi '^State:.t' "/proc/$pid/status"
}

test_init_that_is_cut_short_leaves_the_directory_untracked() {
    need_fuse
    local pid
    mkdir project
    echo text >project/f
    start_stalled_init
    fails 1 'is still copying' vofs -C project log
    kill -TERM "$pid" && kill -CONT "$pid"
    wait
    equal "$(store_count)" 0
    start_stalled_init
    kill -KILL "$pid"
    wait
    fails 1 'was cut short; run it again' vofs -C project log
    equal "$(listed)" project:unfinished
    vofs init project
    equal "$(store_count) $(listed) $(cat "$(vofs -C project txn begin)/f")" '1 project:tracked text'
}

test_racing_inits_make_one_store_for_each_directory() {
    need_fuse
    local pids=() name pid
    mkdir a b
    noise 2000000 | tee a/f >b/f
    for name in a b a b a b a b; do
        vofs init $name --json >>said &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    equal "$(store_count) $(jq -r .store said | sort -u | wc -l)" '2 2'
    equal "$(listed | tr ' ' '\n' | sort | xargs)" 'a:tracked b:tracked'
}

test_deinit_asks_names_open_work_and_waits_for_nobody() {
    start_tracked
    mkdir mnt/sub
    local view pid
    view=$(vofs -C mnt txn begin precious)
    pid=$(status_of pid)
    fails 1 'precious: is an open transaction' setsid -w vofs deinit mnt <<<n
    fails 1 'stays tracked' setsid -w vofs deinit mnt
    fails 1 'only a part of the tracked directory' vofs deinit mnt/sub --force
    fails 1 "inside 'vofs run'" vofs -C mnt run -- vofs deinit mnt --force
    fails 1 'is busy' env -C "$view" vofs deinit "$PWD/mnt" --force
    equal "$(transactions)" precious:open
    (cd mnt/sub && setsid -w vofs deinit <<<y)
    eventually has_ended "$pid"
    equal "$(store_count)$(listed)" 0
    fails 1 'is not tracked' vofs deinit mnt
}

test_deinit_keeps_files_that_are_not_the_stores_own() {
    start_tracked
    local store
    store=$(store_of mnt)
    echo mine >"$store/notes"
    fails 0 'stays, as it holds files' vofs deinit mnt --force
    equal "$(cat "$store"/*)$(listed)" mine
}

test_deinit_finishes_a_commit_that_was_cut_short() {
    need_root
    mkdir mnt
    echo old | tee mnt/a >mnt/b
    start_tracked
    local pid
    pid=$(status_of pid)
    strace -fqq -o /dev/null -p "$pid" -e trace=renameat2 -e inject=renameat2:error=EIO &
    eventually is_traced "$pid"
    fails 125 'only a part' vofs -C mnt run -- sh -c 'echo new | tee mnt/a >mnt/b'
    fails 1 'may be half done' setsid -w vofs deinit mnt <<<y
    kill_daemon "$pid"
    equal "$(cat mnt/* | xargs)" 'old old'
    vofs deinit mnt --force
    equal "$(cat mnt/* | xargs) $(store_count)" 'new new 0'
}

test_deinit_keeps_files_that_only_have_the_names_of_a_stores() {
    need_fuse
    mkdir project
    vofs init project --store store >/dev/null
    vofs unmount project
    rm -r store
    mkdir store
    echo mine | tee store/{image,settings} >store/users
    vofs deinit project --force
    equal "$(cat store/* | xargs)" 'mine mine mine'
}
