# shellcheck shell=bash
# The library's own tests, in tests/unit.

test_every_layer() {
    local summary
    summary=$(library | tee /dev/stderr | tail -n 1)
    note "$summary"
}
