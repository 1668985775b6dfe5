# shellcheck shell=bash
# The library's own tests, in tests/unit.

# The groups are split into two halves, which can run side by side.
test_even_groups() {
    CK_EXCLUDE_TAGS=odd library | tee output
    note "$(tail -n 1 output)"
}

test_odd_groups() {
    CK_INCLUDE_TAGS=odd library | tee output
    note "$(tail -n 1 output)"
}

# Each run interleaves differently.
test_threads_again_and_again() {
    for _ in 1 2 3 4 5; do
        CK_RUN_CASE=threads library
    done
}
