# shellcheck shell=bash
# Shows that the simulator can fail: each test takes one safeguard out of the library.

# variant FILE SED_SCRIPT: adds an edited copy of a file of the library to ./variant.
variant() {
    local compile link copy=${1//\//-}
    sed -E -e "$2" "$SOURCE/$1" >"$copy"
    fails 1 differ cmp "$SOURCE/$1" "$copy"
    read -ra compile <<<"$TEST_COMPILE"
    read -ra link <<<"$TEST_LINK_SIMULATOR"
    (cd "$BUILD" && "${compile[@]}" -w "$OLDPWD"/*.c -o "$OLDPWD/variant" "${link[@]}")
}

mutant() {
    local verdict
    variant "$@"
    if ./variant every-cut 9000 2>log && ./variant long-run 3000 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep '^seed ' log)
    note "$verdict"
}

merge_mutant() {
    local verdict
    variant "$@"
    if ./variant merging 3000 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep '^seed ' log)
    note "$verdict"
}

test_without_breaking_cycles_of_directories() {
    merge_mutant lib/fs/merge/shape.c 's/ \|\| break_cycles\(merge\)//'
}

test_without_keeping_open_files_through_an_update() {
    merge_mutant lib/fs/merge/merge.c '/^    load_open_files/d'
}

test_without_the_sync_before_an_erase() {
    mutant lib/log/groom/groom.c \
        's/SEGMENT_EMPTIED\);/SEGMENT_RELEASING); void segment_save_state(struct log *, const struct segment *); segment_save_state(log, victim);/'
}

test_without_saving_the_state_that_voids_a_torn_tail() {
    mutant lib/log/open/recover.c '/^static int void_beyond_cut/,/^}/{/segment_save_state/d}'
}

test_without_the_check_of_a_groups_closing_record() {
    mutant lib/log/scan/scan.c 's/if \(record.closes_group\)/if (true)/'
}

test_without_keeping_tombstones() {
    mutant lib/store/index/chain.c 's/if \(object->values_on_flash > 0\)/if (false)/'
}

# This variant has no fault. It shrinks the steps of background work, which on so small a store
# would otherwise always finish in one step.
test_with_the_smallest_steps() {
    local summary
    variant lib/log/groom/groom.c 's/(STEP_RECORDS|RELEASE_BATCH) = [0-9]+/\1 = 2/'
    variant lib/log/stream/append.c 's/== WRITE_BUFFER_PAGES/== 2/'
    variant lib/store/space/collect.c 's/COLLECT_STEP_WORK/1/'
    variant lib/store/space/accounting.c 's/COLLECT_STEP_WORK/1/'
    variant lib/fs/posix/orphans.c 's/CHUNKS_PER_GROUP = [0-9]+/CHUNKS_PER_GROUP = 1/'
    summary=$(./variant every-cut 2000 && ./variant long-run 2000)
    note "${summary//$'\n'/; }"
}

# tracking_mutant FILE SED_SCRIPT: takes a safeguard out of lib/track.
tracking_mutant() {
    local verdict
    TEST_LINK_SIMULATOR=$TEST_LINK_TRACKING variant "lib/track/$1" "$2"
    if ./variant some-steps 30000 "${3:-1}" 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep -a '^seed ' log)
    note "$verdict"
}
