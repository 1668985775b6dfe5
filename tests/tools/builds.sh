# shellcheck shell=bash
# ninja and cargo beside commits and restores. Each project builds a product that prints its word.

# shellcheck disable=SC2016,SC2317 # for ninja, and called from below
set_up_ninja() {
    printf 'rule copy\n  command = cp $in $out\nbuild product: copy word\n' >build.ninja
    say() { echo "$2" >"$1/word"; }
    built() { ninja -C "$1" >log && cat "$1/product"; }
    has_rebuilt() { ! grep -q 'no work to do' log; }
    source=word
}

# shellcheck disable=SC2317 # called from below
set_up_cargo() {
    cargo init -q --vcs none --name product
    say() { echo "fn main() { println!(\"$2\"); }" >"$1/src/main.rs"; }
    built() { (cd "$1" && cargo run --offline) 2>log; }
    has_rebuilt() { grep -q Compiling log; }
    source=src
}

beside_switches() {
    start
    PATH=$BUILD:/usr/bin:/bin
    cd mnt || return
    "set_up_$1"
    cd ..
    local work
    say mnt first
    equal "$(built mnt)" first
    vofs -C mnt snapshot create first

    work=$(vofs -C mnt txn begin work)
    say "$work" quiet
    equal "$(built "$work")" quiet
    vofs -C mnt txn commit work
    equal "$(built mnt)" quiet
    ! has_rebuilt || die 'rebuilt after a commit onto an unchanged tree'

    work=$(vofs -C mnt txn begin work)
    say "$work" committed
    rm -rf mnt/{product,target}
    equal "$(built mnt)" quiet
    vofs -C mnt txn commit work
    equal "$(built mnt)" committed

    work=$(vofs -C mnt txn begin work)
    say mnt edited
    rm -rf "$work"/{product,target}
    equal "$(built "$work")" committed
    vofs -C mnt txn commit work
    equal "$(built mnt)" edited

    vofs restore "mnt/$source" --at first
    equal "$(built mnt)" first
    finish
}

test_ninja() { beside_switches ninja; }
test_cargo() { beside_switches cargo; }

# cargo reads its record of a build before it rewrites it, as an editor does with a source.
test_cargo_sees_a_live_edit_after_both_sides_have_built() {
    start
    PATH=$BUILD:/usr/bin:/bin
    (cd mnt && cargo init -q --vcs none --name product)
    echo 'fn main() { print!("{}{}", include_str!("a"), include_str!("b")); }' >mnt/src/main.rs
    echo old | tee mnt/src/a >mnt/src/b
    built() { (cd "$1" && cargo run -q --offline) | xargs; }
    equal "$(built mnt)" 'old old'
    local work
    work=$(vofs -C mnt txn begin work)
    equal "$(built mnt)" 'old old'
    echo live >mnt/src/a
    echo work >"$work/src/b"
    equal "$(built "$work")" 'old work'
    vofs -C mnt txn commit work
    equal "$(built mnt)" 'live work'
    finish
}
