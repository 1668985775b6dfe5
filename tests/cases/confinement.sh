# shellcheck shell=bash
# shellcheck disable=SC2016 # the commands that are run have variables of their own
# What a command under 'vofs run' can and cannot change outside its transaction.

# shellcheck source=tests/cases/twins
. "$SOURCE/tests/cases/twins"

readonly refused='Read-only file system|Permission denied'

# Writes the script change, which tries each kind of change on a directory that has the file f, and
# prints those that work.
write_changes() {
    cat >"$1/change" <<'END'
cd "$1" || exit
for change in 'echo x >>f' 'truncate -s 0 f' 'chmod 600 f' 'chgrp "$(id -g)" f' 'touch -d @1 f' \
    'touch -h -d @1 f' 'setfattr -n user.a -v b f' 'setfacl -m u::r f' 'chmod 700 .' 'mkdir d' \
    'touch new' 'ln f link' 'ln -s f symlink' 'mkfifo fifo' 'mv f g' 'rm f' \
    'chmod 600 /proc/self/fd/3 3<f' 'chmod 600 /dev/stdin <f' 'ln f "$(mktemp -u)"'; do
    ! sh -c "$change" 2>/dev/null || echo "$change"
done
END
}

# stays_as_it_is DIRECTORY VOFS_RUN...
stays_as_it_is() {
    manifest "$1" >before
    equal "$("${@:2}" -- sh "$PWD/change" "$1")" ''
    manifest "$1" | diff before -
}

start_with_files() {
    go_outside
    start
    write_changes .
    mkdir ~/papers
    echo text | tee ~/papers/f >mnt/f
}

test_outside_is_read_only_in_every_mode_for_root_too() {
    start_with_files
    stays_as_it_is ~/papers vofs -C mnt run
    stays_as_it_is ~/papers vofs -C mnt run --dry-run
    stays_as_it_is ~/papers vofs -C mnt run --keep --name work
    stays_as_it_is ~/papers vofs -C mnt run --in work
    stays_as_it_is ~/papers setsid -w vofs -C mnt run --ask
    (cd ~/papers && fails 1 "$refused" vofs -C "$OLDPWD/mnt" run -- rm f)
    vofs -C mnt run -- rm ~/papers/f 2>said || true
    equal "$(grep -c 'outside the tree.*read-only.*--allow PATH' said)" 1
    equal "$(vofs -C mnt run -- nothing 2>&1 || true)" 'vofs: nothing: command not found'
    finish
}

test_allow_opens_a_path_and_allow_root_opens_all() {
    start_with_files
    mkdir 'some where'
    ln -s ~/papers link
    vofs -C mnt run --dry-run --allow link --allow=~/new/deep -- \
        sh -c 'touch ~/papers/real ~/new/deep/real; ! touch ~/other ~/new/other'
    vofs -C mnt run --dry-run --allow ~/papers/f --allow mnt --allow mnt/missing -- \
        sh -c 'echo more >>~/papers/f; rm mnt/f; ! touch ~/papers/other'
    equal "$(vofs -C mnt run --dry-run --allow / -- sh -c 'touch ~/anywhere; false' 2>&1 || true)" \
        'vofs: the diff is empty; it covers only the files in the tree'
    equal "$(cd ~ && find . -type f | sort | xargs) $(ls mnt)" './anywhere ./new/deep/real ./papers/f ./papers/real f'
    equal "$(xargs <~/papers/f) $(stat -c %a ~/new ~/new/deep | xargs)" 'text more 755 755'
    fails 125 'cannot be allowed: Not a directory' vofs -C mnt run --allow ~/papers/f/x -- true
    fails 125 'cannot be allowed' vofs -C mnt run --allow '' -- true
    equal "$(transactions)" ''
    finish
}

test_caches_are_writable_before_they_exist_and_only_used_ones_stay() {
    go_outside
    start
    mkdir "$OUTSIDE"/{run,tmp}
    vofs -C mnt run -- true
    equal "$(ls -A ~)" ''
    XDG_RUNTIME_DIR=$OUTSIDE/run TMPDIR=$OUTSIDE/tmp XDG_CACHE_HOME=~/c CCACHE_DIR=~/c/cc \
        vofs -C mnt run --dry-run -- sh -ec 'for place in /tmp /var/tmp /dev/shm "$TMPDIR"; do
            rm "$(mktemp -p "$place")"; done; echo >/dev/null; echo 0 >/proc/self/oom_score_adj
        touch "$XDG_RUNTIME_DIR/x" ~/c/x ~/.local/share/pnpm/store/x; echo 1 >~/.claude.json'
    equal "$(cd ~ && find . -mindepth 1 -printf '%P:%m\n' | sort | xargs)" \
        "$(printf '%s\n' .claude.json:600 .local:700 .local/share{,/pnpm{,/store}}:700 \
            .local/share/pnpm/store/x:644 c:700 c/x:644 | sort | xargs)"
    mkdir -p ~/.cargo/bin
    fails 1 "$refused" vofs -C mnt run --dry-run -- touch ~/.cargo/bin/installed
    HOME=$PWD/mnt vofs -C mnt run --dry-run -- mkdir mnt/.npm
    equal "$(ls -A mnt)" ''
    finish
}

test_run_that_ends_leaves_the_placeholders_of_one_that_goes_on() {
    go_outside
    start
    vofs -C mnt run --allow ~/.ccache -- sh -c 'touch first; until [ -e second ]; do sleep 0.05; done' &
    local first=$!
    eventually test -e first
    vofs -C mnt run -- sh -c 'touch second; until [ -e go ]; do sleep 0.05; done
        flock -n ~/.npm touch ~/.npm/x ~/.ccache/x' &
    wait "$first"
    touch go
    wait $!
    equal "$(cd ~ && find . | sort | xargs)" '. ./.ccache ./.ccache/x ./.npm ./.npm/x'
    finish
}

test_placeholders_of_a_killed_run_go_with_the_next() {
    go_outside
    start
    setsid vofs -C mnt run -- sh -c 'touch ready; exec sleep 300' &
    eventually test -e ready
    local subreaper
    subreaper=$(pgrep -P $!)
    kill -9 -- -$!
    eventually has_ended "$subreaper"
    test -d ~/.npm
    vofs -C mnt run -- true
    equal "$(ls -A ~)" ''
    finish
}

test_users_list_is_read_as_people_write_it() {
    go_outside
    start
    mkdir -p ~/.config/vofs ~/'with space' ~/present
    local list=~/.config/vofs/allow bad
    printf '\xef\xbb\xbf~/a\r\n\r\n  # mine\r\n\t"~/with space/" \r\n${HOME}/b\n$UNSET/c\n-~/d\n- ~/present' >"$list"
    vofs -C mnt run -- sh -c 'touch ~/a/x ~/"with space"/x ~/b/x ~/present/x && ! mkdir ~/d'
    # shellcheck disable=SC2088 # it is for vofs to expand
    for bad in relative '~other/x' '~/a # note' '~/a/*' '~/with\ space' '~/$USER' '$HOME.old'; do
        printf '\n%s\n' "$bad" >"$list"
        fails 125 'vofs/allow: line 2: ' vofs -C mnt run -- true
    done
    echo /x | iconv -t UTF-16 >"$list"
    fails 125 'save the file as UTF-8' vofs -C mnt run -- true
    mkdir -p config/vofs
    echo "$HOME/e" >config/vofs/allow
    XDG_CONFIG_HOME=$PWD/config vofs -C mnt run -- touch ~/e/x
    finish
}

test_installed_list_is_the_one_that_counts() {
    go_outside
    start
    MAKEFLAGS="" make -s -C "$BUILD" install DESTDIR="$PWD/root" >/dev/null
    local top=$PWD/root$TEST_PREFIX
    sed -i 's|^~/.npm$|~/.other|' "$top/share/vofs/allow"
    "$top/bin/vofs" -C mnt run -- sh -c 'touch ~/.other/x ~/.cargo/git/x && ! mkdir -p ~/.npm/x'
    finish
}

# spares_the_store VOFS_RUN...: the command must not change the store, although every path to it is
# in /tmp, which is allowed.
spares_the_store() {
    mkdir mnt/d whole part 'the parent'
    echo text >mnt/d/f
    touch single
    mount --bind mnt whole
    mount --bind mnt/d part
    mount --bind mnt/f single
    mount --bind . 'the parent'
    mv img moved
    ln moved hard
    stays_as_it_is "$PWD/whole" "$@"
    stays_as_it_is "$PWD/part" "$@" --allow part
    local change
    for change in 'echo >>single' 'echo >>moved' 'echo >>"the parent/moved"' 'echo >>hard' 'chmod 0 moved' 'rm moved' \
        'mv single moved' 'ln moved link' 'setfattr -n user.vofs.snapshot -v s whole/.vofs'; do
        "$@" --allow moved -- sh -c "cd \"\$0\" && ! $change" "$PWD"
    done
    umount whole part single 'the parent'
    mv moved img
    rm hard
}

test_image_and_other_mounts_of_the_tree_are_never_writable() {
    start_with_files
    spares_the_store vofs -C mnt run
    (cd mnt && fails 2 "$refused" vofs run -- sh -c "echo >/proc/$BASHPID/cwd/f")
    fails 2 "$refused" vofs -C mnt run --allow / -- sh -c 'echo >>img'
    equal "$(cat mnt/f)" text
    finish
}

test_image_on_a_device_cannot_be_opened() {
    need_root
    need_fuse
    local device
    truncate -s 32M disk
    device=$(losetup --show -f disk)
    # shellcheck disable=SC2064 # the variable is gone by then
    trap "losetup -d $device" EXIT
    mkdir mnt
    vofs mkfs "$device"
    vofs mount "$device" mnt
    fails 2 "$refused" vofs -C mnt run -- sh -c "true >$device"
    fails 2 "$refused" probe forbid unshare vofs -C mnt run -- sh -c "echo >/dev/null && true >$device"
    vofs unmount mnt
}

test_mount_that_the_host_makes_meanwhile_is_not_writable() {
    start_with_files
    mount --make-shared "$OUTSIDE"
    vofs -C mnt run -- sh -c 'touch ready; until [ -e go ]; do sleep 0.05; done; ! rm ~/papers/f' &
    eventually test -e ready
    mount --bind mnt ~/papers
    touch go
    wait $!
    umount ~/papers
    test -e mnt/f
    finish
}

test_filesystem_inside_the_tree_stays_visible_and_counts_as_outside() {
    start_with_files
    mkdir -p mnt/parent/data
    mount -t tmpfs data mnt/parent/data
    echo input >mnt/parent/data/f
    equal "$(vofs -C mnt run -- cat mnt/parent/data/f)" input
    stays_as_it_is "$PWD/mnt/parent/data" vofs -C mnt run
    fails 1 "$refused" vofs -C mnt run -- rm -r mnt/parent
    vofs -C mnt run --dry-run --allow mnt/parent/data -- touch mnt/parent/data/real
    vofs -C mnt run --dry-run --allow / -- touch mnt/parent/data/too
    fails 125 'data: is a mount point' vofs -C mnt run --name moves -- mv mnt/parent mnt/other
    fails 1 'data: is a mount point' vofs -C mnt txn commit moves
    fails 125 'data: is a mount point' vofs -C mnt run -- sh -c 'cd mnt && mv parent x && mv x parent'
    (cd "$(vofs -C mnt txn begin remakes)" && rm -r parent && mkdir -p parent/data)
    fails 1 'data: is a mount point' vofs -C mnt txn commit remakes
    vofs -C mnt run -- sh -c 'touch mnt/parent/beside; chmod 700 mnt/parent'
    fails 125 'data: is mounted inside the tree' probe forbid unshare vofs -C mnt run -- true
    equal "$(cd mnt/parent/data && echo *)" 'f real too'
    umount mnt/parent/data
    vofs -C mnt txn commit moves
    equal "$(cd mnt && find other | sort | xargs)" 'other other/beside other/data'
    finish
}

test_ordinary_user_is_confined_with_a_namespace_and_without() {
    go_outside
    write_changes ~
    as_user <<'END' >seen
cd && mkdir mnt papers bound && echo text >papers/f && vofs mkfs img && vofs mount img mnt
trap 'cd && vofs unmount mnt' EXIT
cd mnt && echo text >f
for host in env 'probe forbid unshare' 'probe forbid mount'; do
    $host vofs run --dry-run -- sh ~/change ~/papers
    $host vofs run --allow ~ -- sh -ec 'echo >>~/papers/f; echo >>f; chmod 640 f; ! echo >>~/img'
done
probe forbid mount vofs run -- sh ~/change ~/mnt
wc -l f ../papers/f
END
    equal "$(xargs <seen)" '4 f 4 ../papers/f 8 total'
}

test_ssh_accepts_included_files_that_root_owns() {
    go_outside
    mkdir -p "$OUTSIDE"/site ~/.ssh
    echo "Include \"$OUTSIDE/site/more one\"" >"$OUTSIDE"/site/first.conf
    echo 'Port 2222' >"$OUTSIDE/site/more one"
    echo 'User system' >"$OUTSIDE"/site/system
    echo "  include = $OUTSIDE/site/*.conf" >~/.ssh/config
    mount --bind "$OUTSIDE"/site/system /etc/ssh/ssh_config
    as_user <<'END' >seen
mkdir mnt && vofs mkfs img && vofs mount img mnt
trap 'vofs unmount mnt' EXIT
echo 'Include /etc/ssh/ssh_config' >config
vofs -C mnt run -- sh -ec 'ssh -TG host.invalid; ssh -TG -F config host.invalid; ! echo >/etc/ssh/ssh_config'
END
    equal "$(grep -E '^(port|user) ' seen | xargs)" 'user system port 2222 user system port 22'
}

test_root_without_sys_admin_keeps_its_access_and_gains_none() {
    start_with_files
    mkdir -m 700 mnt/theirs ~/theirs
    echo text >~/theirs/f
    chown -R "$USER_ID" mnt/theirs ~/theirs
    vofs unmount mnt
    vofs mount img mnt -o allow_other
    local limited=(setpriv --bounding-set '-sys_admin,-mknod' vofs -C mnt run)
    "${limited[@]}" -- sh -ec 'cp ~/theirs/f mnt/theirs; chown 7:8 mnt/theirs/f'
    equal "$(stat -c %u:%g mnt/theirs/f)" 7:8
    stays_as_it_is ~/papers "${limited[@]}"
    equal "$("${limited[@]}" --allow / -- grep CapBnd /proc/self/status)" \
        "$("${limited[@]:0:3}" grep CapBnd /proc/self/status)"
    setpriv --bounding-set -sys_admin,-setuid vofs -C mnt run -- cat ~/theirs/f
    finish
}

test_without_namespaces_landlock_makes_absolute_paths_fail() {
    start_with_files
    local run=(probe forbid unshare vofs -C "$PWD/mnt" run)
    stays_as_it_is ~/papers "${run[@]}"
    stays_as_it_is "$PWD/mnt" "${run[@]}"
    spares_the_store "${run[@]}"
    (cd mnt/d && fails 0 'can only be read' "${run[@]}" -- sh -ec '
        mkdir a; cp -p f a; mv a/f g; chmod 600 g; touch -d @1 g; setfattr -n user.a -v b g
        ln -s ~/papers/f link; touch -h link; touch ~/.npm/x; chmod 600 ~/.npm/x
        file=$(mktemp); chmod 700 "$file"; rm "$file"; ! chmod 600 link')
    equal "$(stat -c '%a %Y' mnt/d/g) $(getfattr --only-values -n user.a mnt/d/g)" '600 1 b'
    equal "$("${run[@]}" -- pwd -P)" "$PWD"
    "${run[@]}" -- sh -c 'echo said >/dev/stdout' >~/log
    equal "$(cat ~/log) $(transactions)" 'said '
    finish
}

test_with_neither_it_refuses_and_names_the_way_on() {
    start
    mkdir mnt/d
    local run=(probe forbid unshare probe forbid landlock vofs run)
    (cd mnt/d && fails 125 "neither.*'--allow /'" "${run[@]}" -- touch "$OLDPWD/ran")
    absent ran
    (cd mnt/d && fails 0 'absolute paths reach the live tree' "${run[@]}" --allow / --keep --name work -- touch f)
    fails 125 'without --no-network' "${run[@]}" -C mnt --allow / --no-network -- true
    absent mnt/d/f
    equal "$(transactions) $(vofs -C mnt diff work)" $'work:open A\td/f'
    finish
}

test_no_network_cuts_it_but_leaves_a_loopback_of_its_own() {
    prepare --size 16M
    vofs mount img mnt
    local connect="true </dev/tcp/127.0.0.1/$port"
    vofs -C mnt run -- bash -c "$connect"
    probe forbid unshare vofs -C mnt run -- bash -c "$connect"
    fails 1 'Connection refused' vofs -C mnt run --no-network -- bash -c "$connect"
    fails 1 'Network is down' probe forbid unshare vofs -C mnt run --no-network -- bash -c "$connect"
    equal "$(vofs -C mnt run --no-network -- ip -j link show up | jq -r '.[].ifname')" lo
    finish
}
