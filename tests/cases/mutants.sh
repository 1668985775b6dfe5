# shellcheck shell=bash
# Shows that the simulator can fail: each test takes one safeguard out of the library.

# mutant FILE SED_SCRIPT
mutant() {
    local compile link verdict
    sed -e "$2" "$SOURCE/$1" >mutant.c
    fails 1 differ cmp "$SOURCE/$1" mutant.c
    read -ra compile <<<"$TEST_COMPILE"
    read -ra link <<<"$TEST_LINK_SIMULATOR"
    (cd "$BUILD" && "${compile[@]}" -w "$OLDPWD/mutant.c" -o "$OLDPWD/mutant" "${link[@]}")
    if ./mutant every-cut 9000 2>log && ./mutant long-run 3000 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep '^seed ' log)
    note "$verdict"
}

test_without_the_sync_before_an_erase() {
    mutant lib/log/groom.c 's/segment_set_state(log, victim, SEGMENT_EMPTIED);/\
        segment_set_state(log, victim, SEGMENT_RELEASING); segment_write_note(log, victim);/'
}

test_without_the_voiding_note() {
    mutant lib/log/recover.c '/^static int void_beyond_cut/,/^}/{/segment_write_note/d}'
}

test_without_the_check_of_a_groups_closing_record() {
    mutant lib/log/scan.c 's/if (record.closes_group)/if (true)/'
}

test_without_keeping_tombstones() {
    mutant lib/store/chain.c 's/if (object->values_on_flash > 0)/if (false)/'
}
