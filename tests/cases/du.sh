# shellcheck shell=bash
# vofs du: which paths hold the space, and who holds them.
# These tests also run on a tracked directory.

# row KIND PATH FILTER: applies a filter of jq to that row of the file report.
row() {
    jq -c --arg kind "$1" --arg path "$2" ".paths[] | select(.held_by == \$kind and .path == \$path) | $3" report
}

# near BYTES BYTES: they must be within a hundredth, and a few records.
near() {
    at_most $(($1 > $2 ? $1 - $2 : $2 - $1)) $(($2 / 100 + 16384))
}

measure() {
    status_of used_bytes >/dev/null
    vofs -C mnt du --json "$@" >report
}

fill_every_holder() {
    start
    mkdir mnt/many
    noise $((2 * MIB)) 1 | split -b 8K - mnt/many/
    noise $((8 * MIB)) 2 >mnt/video
    noise $((4 * MIB)) 3 >mnt/db
    ln mnt/db mnt/many/link
    yes | head -c $((64 * MIB)) >mnt/compressible || true
    vofs -C mnt snapshot create monday
    vofs -C mnt snapshot create 'the day after'
    rm mnt/video
    noise $((2 * MIB)) 4 | dd of=mnt/db conv=notrunc status=none
    noise $((3 * MIB)) 5 >mnt/temporary
    noise $((5 * MIB)) 6 >"$(vofs -C mnt txn begin work)/new"
    rm mnt/temporary
    (
        cd mnt || exit
        for seed in 7 8; do
            vofs run -- sh -c "mkdir -p out; probe noise $MIB $seed >out/new; mv out/new out/image"
        done
        vofs run -- rm -r out
        fails 1 shelved vofs run --name failed -- sh -c "probe noise $MIB 9 >attempt; false"
    )
}

test_totals_agree_with_status_and_each_path_has_its_holders() {
    fill_every_holder
    measure
    local field
    for field in snapshot_bytes transaction_bytes history_bytes; do
        near "$(jq ".$field" report)" "$(status_of $field)"
    done
    near "$(jq '.live_bytes + .snapshot_bytes + .transaction_bytes' report)" "$(status_of used_bytes)"
    local mib="(.bytes / $MIB | floor)" holders='[.snapshots[], (.transactions[] | [.name, .shelved, .written])]'
    equal "$(row live db "$mib")" 4
    at_most "$(row live compressible "$mib")" 8
    equal "$(row live many "[$mib, .files]")" '[2,256]'
    equal "$(row snapshots video "[$mib, .in_live_tree, $holders]")" '[8,false,["monday","the day after"]]'
    equal "$(row snapshots db "[$mib, .in_live_tree]")" '[2,true]'
    equal "$(row transactions new "[$mib, $holders]")" '[5,[["work",false,true]]]'
    equal "$(row transactions temporary "[$mib, $holders]")" '[3,[["work",false,false]]]'
    equal "$(row history attempt "[$mib, $holders]")" '[1,[["failed",true,true]]]'
    equal "$(row history out/image "[$mib, (.points | length)]")" '[2,1]'
    noise "$MIB" 7 | cmp - "$CONTROL/versions/$(row history out/image '.points[0].first')/out/image"

    measure mnt/out
    equal "$(jq -c '[.live_bytes, .snapshot_bytes, .paths[0].path]' report)" '[0,0,"out/image"]'
    measure 'mnt/*deo'
    equal "$(jq -c '[.paths[].path]' report)" '["video"]'
    fails 1 'mnt/never: is in neither' vofs du mnt/never
    finish
}

test_suggested_commands_free_the_space() {
    fill_every_holder
    vofs -C mnt du >said
    grep '  video (deleted)$' said
    grep 'held by snapshot monday, snapshot the day after' said
    grep 'txn update work .*keeps its work' said
    equal "$(sed -n '/^  *vofs /{/# loses\|keeps its work/!p}' said)" ''
    local live
    live=$(vofs -C mnt du --json | jq .live_bytes)
    grep -E '^ +vofs ' said | sh -e
    measure
    equal "$(jq -c '[.snapshot_bytes, .transaction_bytes, .history_bytes < 65536]' report)" '[0,0,true]'
    near "$(status_of used_bytes)" "$live"
    finish
}

test_deleted_file_that_is_open_is_named_and_names_stay_text() { # mount only
    start
    local name=$'a\e[2Jb'
    noise "$MIB" >"mnt/$name"
    vofs -C mnt snapshot create old
    exec 3<"mnt/$name"
    rm "mnt/$name"
    vofs du mnt | grep -F '"a\033[2Jb" (deleted, but a program has it open)'
    exec 3<&-
    finish
}
