# shellcheck shell=bash
# The library's own tests, in tests/unit.

test_every_layer() {
    library | tee output
    note "$(tail -n 1 output)"
}

# Each run interleaves differently.
test_threads_again_and_again() {
    for _ in 1 2 3 4 5; do
        CK_RUN_CASE=threads library
    done
}
