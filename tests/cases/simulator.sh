# shellcheck shell=bash
# The simulator, on fixed seeds.

scenario() {
    local summary
    summary=$(simulate "$@")
    note "${summary//$'\n'/; }"
}

test_power_cut_at_every_change() {
    scenario every-cut 9000
}

test_power_cuts_in_long_runs() {
    scenario long-run 3000
}

# The floors show that the random operations do reach each kind of merge.
test_merges_of_every_kind_with_power_cuts() {
    local summary floor count
    summary=$(simulate merging 600)
    note "${summary//$'\n'/; }"
    for floor in '200 updates' '70 begun in the past' '10 directories united' \
        '10 files relinked by both' '500 names settled' '80 directories settled' \
        '40 open files kept'; do
        count=$(grep -oE "[0-9]+ ${floor#* }" <<<"$summary")
        ((${count%% *} >= ${floor%% *})) || die "only $count"
    done
}

test_growth_with_power_cuts_and_faults() {
    local summary
    summary=$(simulate growing 3500)
    note "${summary//$'\n'/; }"
    grep -qE '^[0-9]{3,} growths on request, [1-9][0-9]* growths by itself' <<<"$summary"
}

test_power_cuts_in_mkfs() {
    scenario mkfs 1000
}

test_host_that_fails() {
    scenario failing-host 200
}

test_host_that_loses_and_misdirects_writes() {
    scenario lying-host 400
}

test_noise_and_repairs_that_are_cut_short() {
    scenario damage 400
}

test_each_allocation_failing() {
    scenario no-memory 1
}

test_damage_that_heals_with_crashes_on_the_way() {
    scenario healing 150
}

test_blocks_that_fail_and_wear_out_with_crashes_on_the_way() {
    scenario ageing 2500
}

test_mirror_with_outages_crashes_and_takeovers() {
    scenario mirror 2500
}

test_purges_with_power_cuts_faults_and_a_mirror() {
    local summary
    summary=$(simulate purging 500)
    note "${summary//$'\n'/; }"
    grep -qE '^[0-9]{2,} purges, [0-9]{2,} refused, [0-9]{3,} needles wiped, [0-9]{2,} images searched, [1-9][0-9]* mirrors' <<<"$summary"
    simulate purging 1 1212 # the flash wears out before a wipe is finished
}
