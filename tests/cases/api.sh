# shellcheck shell=bash
# The calls of libvofs that review a mount, from a program that is linked as a user's would be.

# Builds ./ask, which makes the call that its arguments name, on mnt.
build_program() {
    local compile
    cat >ask.c <<'END'
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vofs.h>

static int print(void *left, const struct vofs_difference *item)
{
    printf("%c %s %s %o>%o %d>%d %u\n", item->status, item->path, item->old_path ? item->old_path : "-",
           item->old_mode, item->new_mode, (int)item->old_size, (int)item->new_size, item->aspects);
    return --*(int *)left == 0 ? 7 : 0;
}

int main(int argc, char **argv)
{
    struct vofs_mount *mount;
    char *json = NULL;
    if (argc < 3 || vofs_mount_open("mnt", &mount) < 0)
        return 2;
    int left = getenv("LIMIT") ? atoi(getenv("LIMIT")) : -1;
    int result = !strcmp(argv[1], "diff")      ? vofs_diff(mount, argv[2], argv[3], print, &left)
                 : !strcmp(argv[1], "show")    ? vofs_show(mount, argv[2], print, &left)
                 : !strcmp(argv[1], "history") ? vofs_history(mount, argv[2], &json)
                 : !strcmp(argv[1], "reopen")  ? vofs_txn_reopen(mount, argv[2])
                 : !strcmp(argv[1], "update")  ? vofs_txn_update(mount, argv[2], (unsigned)atoi(argv[3]))
                                               : vofs_report(mount, (enum vofs_report)atoi(argv[2]), &json);
    fputs(result < 0 ? strerror(-result) : json ? json : "", stdout);
    free(json);
    vofs_mount_close(mount);
    return result < 0 ? 1 : result;
}
END
    read -ra compile <<<"$TEST_CC"
    "${compile[@]}" -I"$SOURCE/lib/api" ask.c -o ask -L"$BUILD/lib/.libs" -Wl,-rpath,"$BUILD/lib/.libs" -lvofs
}

test_library_tells_differences_steps_and_history() {
    start
    build_program
    umask 022
    echo text | tee mnt/{edited,gone,moved} >mnt/script
    vofs -C mnt snapshot create before
    vofs -C mnt run --keep --name work -- sh -c 'cd mnt; mkdir added; echo more >>edited; rm gone
        mv moved there; chmod +x script'
    cat >expected <<'END'
A added - 0>40755 0>0 0
M edited - 100644>100644 5>10 17
D gone - 100644>0 5>0 0
R there moved 100644>100644 5>5 0
M script - 100644>100755 5>5 2
END
    ./ask diff work | diff expected -
    LIMIT=1 fails 7 added ./ask diff work
    equal "$(LIMIT=2 ./ask diff work | wc -l)" 2
    fails 1 'No such file' ./ask show work
    vofs -C mnt txn commit work
    ./ask diff before | diff expected -
    vofs -C mnt snapshot create after
    touch mnt/later
    ./ask diff before after | diff expected -
    ./ask show work | diff expected -
    fails 1 'No such file' ./ask diff before missing
    equal "$(./ask history gone | jq -c 'map(.type)')" '["file","deleted"]'
    equal "$(./ask history edited | jq -c .)" "$(vofs history mnt/edited --json | jq -c .)"
    equal "$(./ask history never | jq -c .)" '[]'
    finish
}

test_library_reopens_updates_and_reports() {
    start
    build_program
    fails 1 shelved vofs -C mnt run --name work -- sh -c 'echo txn >mnt/both; false'
    equal "$(./ask report 4 | jq -r '.[].name') $(./ask report 5 | jq -r .verdict)" 'work good'
    fails 1 Invalid ./ask report 99
    ./ask reopen work
    echo live | tee mnt/both >mnt/new
    fails 1 busy ./ask update work 0
    ./ask update work 2
    equal "$(cat mnt/.vofs/txn/work/{both,new} mnt/both | xargs) $(transactions)" 'txn live live work:open'
    finish
}
