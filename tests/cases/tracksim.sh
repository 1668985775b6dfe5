# shellcheck shell=bash
# The simulator of a tracked directory, on fixed seeds. 'make soak' checks 200,000 states more.

# tracking SCENARIO COUNT FLOOR...: the floors show that the runs do reach each kind of outcome.
tracking() {
    local summary floor count
    summary=$(simulate-tracking "$1" "$2")
    note "${summary//$'\n'/; }"
    for floor in "${@:3}"; do
        count=$(grep -oE "[0-9]+ ${floor#* }" <<<"$summary")
        ((${count%% *} >= ${floor%% *})) || die "only $count"
    done
}

test_each_fault_at_every_step() {
    tracking every-step 3000 '300 power cuts' '300 kills' '300 failed calls' '300 edits' \
        '300 faults in recovery'
}

test_faults_at_some_steps_of_many_runs() {
    tracking some-steps 5000 '100 collisions' '50 commits' '15 rollbacks' '5 updates' \
        '5 conflicts' '2 refusals for use' '2 refusals for outside paths'
}

# Each of these has met a case that is too rare for the seeds above.
test_rare_cases() {
    local seed
    for seed in 1414 1741 2018 3160 4126 4194 6360 9315 10203; do
        simulate-tracking some-steps 1 $seed
    done
}
