# shellcheck shell=bash
# An image from another machine: the mount options uid= and gid=.

readonly OLD=1234 OLD_GROUP=1235

# Makes the image img of a user of another machine. It has a git repository, and files of two other
# users, one of whom has the number that USER_ID has here.
make_foreign_image() {
    need_root
    mkdir -p source/{shared,closed}
    seq 20 >source/text
    git -C source init -q
    git -C source add text
    git -C source -c user.name=a -c user.email=a@b commit -qm first
    touch source/{namesake,third,listed}
    chown -R $OLD:$OLD_GROUP source
    chown "$USER_ID:$USER_ID" source/namesake
    chown 7:8 source/third
    chmod 600 source/namesake
    chmod 2775 source/shared
    chmod 555 source/closed
    setfacl -m "u:$OLD:rw,u:2000:x,u:$USER_ID:r,g:$OLD_GROUP:w" source/listed
    setfacl -m "d:u:$OLD:rwx" source/shared
    vofs mkfs img --from source
    chown "$USER_ID" img
}

owners() {
    stat -c %u:%g "$@" | xargs
}

named_entries() {
    getfacl -cnE "$1" | grep -E ':[0-9]+:' | xargs
}

work_as_new_owner() {
    local me=$USER_ID:$USER_ID git=(git -C mnt -c user.name=b -c user.email=b@c)
    mkdir mnt
    trap 'vofs unmount mnt' EXIT
    equal "$(vofs mount ../img mnt 2>&1)" "vofs: $PWD/mnt: belongs to user 1234, so you cannot \
write to it; mount with '-o uid=$USER_ID,gid=$USER_ID' to use it as your own"
    fails 128 'dubious ownership' git -C mnt status
    vofs -C mnt snapshot create arrived
    vofs unmount mnt
    equal "$(vofs mount ../img mnt -o "uid=$USER_ID,gid=$USER_ID" 2>&1)" ""

    equal "$(find mnt -maxdepth 1 ! -uid "$USER_ID" -printf '%f=%U:%G\n' | sort | xargs)" \
        'namesake=1234:1235 third=7:8'
    equal "$(owners mnt mnt/.vofs mnt/.vofs/snapshots/arrived/text)" "$me $me $me"
    fails 1 denied cat mnt/namesake
    equal "$(named_entries mnt/listed)" "user:1234:r-- user:2000:--x user:$USER_ID:rw- group:$USER_ID:-w-"
    setfacl -x u:2000 mnt/listed
    setfacl -m u:2000:x mnt/listed
    equal "$(vofs -C mnt diff arrived)" ""

    mkdir mnt/shared/new
    touch mnt/made
    chmod 2644 mnt/made
    echo 'the group may keep its bit' >mnt/made
    setfacl -m "u:$USER_ID:r" mnt/made
    equal "$(stat -c %a mnt/made)" 2644
    "${git[@]}" add made
    "${git[@]}" commit -qm second

    vofs -C mnt run --keep --name edit -- sh -ec 'sed -i 1d mnt/text
        chmod u+w mnt/closed; echo ran >mnt/closed/ran; chmod u-w mnt/closed'
    sed -i '$d' mnt/text
    timeout 60 inotifywait -e create --format %f mnt/closed >heard 2>listening &
    eventually grep -qs established listening
    vofs -C mnt txn commit edit --merge
    wait $!
    equal "$(<heard)" ran
    equal "$(<mnt/text)" "$(seq 2 19)"
    rm mnt/listed
    vofs -C mnt restore "$PWD/mnt/listed" --at arrived
    equal "$(owners mnt/{text,closed/ran,listed,shared/new})" "$me $me $me $me"
    vofs export ../img out --at arrived
    equal "$(named_entries out/listed)" "user:1234:rw- user:2000:--x user:$USER_ID:r-- group:1235:-w-"
}

test_new_owner_works_in_an_image_and_it_is_right_when_it_goes_back() {
    make_foreign_image
    call_as_user work_as_new_owner
    vofs export img back
    equal "$(find back ! \( -uid $OLD -gid $OLD_GROUP \) -printf '%f=%U:%G\n' | sort | xargs)" \
        "namesake=$USER_ID:$USER_ID third=7:8"
    equal "$(named_entries back/made)" "user:$OLD:r--"
    equal "$(named_entries back/shared/new)" "user:$OLD:rwx default:user:$OLD:rwx"
    vofs fsck img
}

test_each_option_works_alone_and_chown_goes_through_the_map() {
    need_fuse
    make_foreign_image
    mkdir mnt
    vofs mount img mnt -o uid=7
    equal "$(owners mnt mnt/third)" "7:$OLD_GROUP $OLD:8"
    chown $OLD:8 mnt/text
    chown 7 mnt/namesake
    vofs unmount mnt
    vofs mount img mnt -o gid=8
    equal "$(owners mnt mnt/text mnt/namesake)" "$OLD:8 7:$OLD_GROUP $OLD:$USER_ID"
    chgrp 8 mnt/third
    remount
    equal "$(owners mnt/text mnt/third)" "7:8 7:$OLD_GROUP"
    finish
}

test_set_id_bits_grant_nothing_under_a_map() {
    need_fuse
    need_root
    mkdir source mnt
    install -o $OLD -m 4755 "$(command -v id)" source/id
    chown $OLD source
    vofs mkfs img --from source
    ln -s "$BUILD/vofs" mount.vofs
    local user=(setpriv --reuid "$USER_ID" --regid "$USER_ID" --clear-groups)
    ./mount.vofs img mnt -o allow_other,uid=$OLD
    equal "$("${user[@]}" mnt/id -u)" $OLD
    vofs unmount mnt
    ./mount.vofs img mnt -o allow_other,uid=0,suid
    equal "$(stat -c '%u %a' mnt/id) $("${user[@]}" mnt/id -u)" "0 4755 $USER_ID"
    finish
}

test_hint_is_only_for_a_user_who_is_kept_out() {
    need_root
    local name
    for name in open listed masked private; do
        install -d -o $OLD $name
    done
    chmod 777 open
    setfacl -m "g:$USER_ID:rwx" listed
    setfacl -m "u:$USER_ID:rwx,m::rx" masked
    chmod 700 private
    for name in open listed masked private; do
        vofs mkfs $name.img --size 16M --from $name
        chown "$USER_ID" $name.img
    done
    as_user <<'END' >seen
mkdir mnt
for each in open.img listed.img masked.img 'masked.img -o ro' 'private.img -o ro'; do
    echo "[$(vofs mount ../$each mnt 2>&1 | grep -o 'cannot [a-z]*')]"
    vofs unmount mnt
done
END
    equal "$(xargs <seen)" '[] [] [cannot write] [] [cannot read]'
}

test_bad_numbers_are_refused() {
    local value
    touch img
    for value in '' me -1 +1 ' 1' 1x 0x10 4294967295 18446744073709551617; do
        fails 2 "'uid' takes a number" vofs mount img . -o "uid=$value"
    done
    fails 2 "'gid' takes a number" vofs mount img . -o uid=1,gid=
}
