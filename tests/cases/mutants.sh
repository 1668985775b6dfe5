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

# mutant_in SCENARIO FILE SED_SCRIPT
mutant_in() {
    local verdict
    variant "${@:2}"
    if ./variant "$1" 3000 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep '^seed ' log)
    note "$verdict"
}

test_without_breaking_cycles_of_directories() {
    mutant_in merging lib/fs/merge/shape.c 's/ \|\| break_cycles\(merge\)//'
}

test_without_keeping_open_files_through_an_update() {
    mutant_in merging lib/fs/merge/merge.c '/^    load_open_files/d'
}

test_without_overwriting_unused_pages() {
    mutant_in purging lib/flash/space.c 's/result = backing_zero.*/result = 0;/'
}

test_without_telling_the_mirror_to_wipe() {
    mutant_in purging lib/store/operations/wipe.c 's/role == ROLE_NONE/role != ROLE_MIRROR/'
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

# tracking_mutant SEED FILE SED_SCRIPT: takes a safeguard out of lib/track. To save time, the search
# starts at a seed that has found the fault before.
tracking_mutant() {
    local verdict
    TEST_LINK_SIMULATOR=$TEST_LINK_TRACKING variant "lib/track/$2" "$3"
    if ./variant some-steps 60000 "$1" 2>log; then
        die "the simulator does not notice"
    fi
    verdict=$(grep -a '^seed ' log)
    note "$verdict"
    # The library as it is must pass that seed, or else the simulator has noticed something else.
    verdict=${verdict#seed }
    simulate-tracking some-steps 1 "${verdict%%:*}" >/dev/null
}

test_tracking_without_a_look_at_what_came_out() {
    tracking_mutant 32 apply/slots.c '/^static int equals_stored/,/^}/s/content_differs\(.*\);/0;/'
}

test_tracking_without_a_look_for_writers_of_what_came_out() {
    tracking_mutant 40 apply/slots.c 's/\? host->ops->probe\(host, file, HOST_WRITTEN\)/? 0/'
}

test_tracking_without_refusing_to_place_over_a_name() {
    tracking_mutant 15 apply/slots.c '/^int perform_place/,/^}/s/RENAME_NOREPLACE/0/'
}

test_tracking_without_refusing_to_move_over_a_name() {
    tracking_mutant 70 apply/perform.c 's/RENAME_NOREPLACE/0/'
}

test_tracking_without_the_sync_of_staged_files() {
    tracking_mutant 1 apply/stage.c 's/host->ops->sync\(host\)/0/'
}

test_tracking_without_the_sync_after_an_apply() {
    tracking_mutant 12 apply/perform.c 's/host->ops->sync\(host\)/0/'
}

test_tracking_without_the_sync_of_the_commit_before_an_apply() {
    tracking_mutant 2 tracker/tracker.c 's/fs_sync\(tracker->fs\)/0/'
}

test_tracking_without_the_sync_before_clearing_the_staging_directory() {
    tracking_mutant 13 apply/stage.c 's/fs_sync\(copier->fs\)/0/'
}

test_tracking_without_the_journals_mark_in_the_commit() {
    tracking_mutant 3 tracker/tracker.c 's/if \(tracker->pending.has_journal\)/if (false)/'
}

test_tracking_without_the_snapshot_of_a_collision() {
    tracking_mutant 1 apply/perform.c 's/!has_snapshot\(apply\)/false/'
}

test_tracking_without_the_sync_of_that_snapshot() {
    tracking_mutant 3160 apply/perform.c 's/fs_sync\(fs\)/0/'
}

test_tracking_without_another_scan_for_a_directory_that_slips_away() {
    tracking_mutant 4194 scan/survey.c 's/!scan->is_last_try/false/'
}

test_tracking_without_distrusting_the_present_tick() {
    tracking_mutant 26 scan/import.c 's/changed_ns < scan->begun_ns/changed_ns <= scan->begun_ns/'
}

test_tracking_without_distrusting_a_file_that_is_open_for_writing() {
    tracking_mutant 17 scan/import.c 's/use == 0 && is_before/is_before/'
}

test_tracking_without_distrusting_recent_files_after_a_reboot() {
    tracking_mutant 45 index/records.c 's/boot_id == index->boot_id/true/'
}

test_tracking_without_comparing_ctimes() {
    tracking_mutant 1 index/table.c 's/a->changed_ns == b->changed_ns/true/'
}

test_tracking_without_refusing_a_file_in_use() {
    tracking_mutant 2 apply/verify.c 's/use > 0 \? -ETXTBSY : use/use > 0 ? 0 : use/'
}

test_tracking_without_checking_the_identity_of_what_is_moved() {
    tracking_mutant 7 apply/perform.c 's/!host_id_equals\(stat.id, id\)/false/'
}

test_tracking_without_checking_the_identity_of_what_is_adjusted() {
    tracking_mutant 14 apply/adjust.c 's/host_id_equals\(stat->id, expected->id\)/true/'
}

test_tracking_without_copying_a_file_with_outside_links() {
    tracking_mutant 49 apply/nodes.c 's/known->host.links == 1/true/'
}

test_tracking_without_a_last_look_for_outside_links() {
    tracking_mutant 131 apply/adjust.c 's/stat->links > 1/false/'
}

test_tracking_without_a_spare_name_for_a_file_that_moves() {
    tracking_mutant 15 apply/removals.c 's/\|\| node->has_lasting_name/|| true/'
}

test_tracking_without_finding_a_free_name_for_what_is_in_the_way() {
    tracking_mutant 10203 apply/arrivals.c 's/while \(plan_name_is_taken/while (false \&\& plan_name_is_taken/'
}

test_tracking_without_a_look_at_a_directory_before_its_removal() {
    tracking_mutant 102 apply/perform.c 's/result = check_unedited\(.*\);/result = 0;/'
}

test_tracking_without_unlocking_read_only_directories() {
    tracking_mutant 4 apply/adjust.c 's/\(stat.mode & ALLPERMS\) \| S_IRWXU/stat.mode \& ALLPERMS/'
}
