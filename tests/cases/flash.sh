# shellcheck shell=bash
# Compression, healing, ageing and health, through the commands.

health_of() {
    vofs -C mnt health --json | jq -r ".$1"
}

wears_out() {
    vofs -C mnt scrub >/dev/null
    [ "$(health_of verdict)" = worn-out ]
}

# Leaves an unmounted store, and the manifest of its tree in the file 'expected'.
prepare() {
    start "$@"
    probe tree mnt/tree 300
    noise $((12 * MIB)) >mnt/big
    echo small >mnt/small
    manifest mnt >expected
    vofs unmount mnt
}

test_tar_of_source_text_takes_at_most_70_percent() {
    start
    for _ in 1 2 3 4 5 6 7 8; do
        (cd "$SOURCE" && tar -c lib/*/*.c lib/*/*/*.c fuse/*/*.c src/*/*.c tests/*/*.c)
    done >source.tar
    local size
    size=$(stat -c %s source.tar)
    cp source.tar mnt
    vofs -C mnt scrub
    note "$size bytes took $(status_of flash_bytes_written)"
    at_most "$(status_of flash_bytes_written)" $((size * 70 / 100))
    remount
    cmp source.tar mnt/source.tar
    finish
}

test_zero_blocks_take_no_space_unless_compression_is_off() {
    start --size 16M
    head -c 200M /dev/zero >mnt/zeros
    { noise 4096 && head -c 8192 /dev/zero && noise 100 && head -c 9000 /dev/zero; } >mixed
    cp --sparse=never mixed mnt
    noise $((4 * MIB)) >mnt/wiped
    dd if=/dev/zero of=mnt/wiped bs=1000 count=4195 conv=notrunc status=none
    remount
    equal "$(stat -c %b mnt/zeros mnt/mixed mnt/wiped | xargs)" '0 16 0'
    cmp mixed mnt/mixed
    cmp mnt/zeros <(head -c 200M /dev/zero)
    finish
    vofs mkfs img --force --compress none
    vofs mount img mnt
    head -c 1M /dev/zero >mnt/zeros
    equal "$(stat -c %b mnt/zeros)" 2048
    finish
}

test_each_kind_of_damage_is_read_through_healed_and_survived_again() {
    prepare
    local damage counted
    while read -r counted damage; do
        for seed in 1 2; do
            # shellcheck disable=SC2086 # several words
            vofs flash damage img $damage --seed $seed --force
            fails 4 'only through' vofs fsck img
            vofs mount img mnt -o ro
            manifest mnt | diff expected -
            vofs unmount mnt
            vofs mount img mnt
            vofs -C mnt scrub --json >report
            equal "$(jq -c '[.lost, .damaged_paths, .weak_segments]' report)" '[0,[],0]'
            at_most 1 "$(jq ".$counted" report)"
            equal "$(health_of verdict) $(health_of blocks.retired)" 'good 0'
            finish
        done
    done <<'EOF'
corrected --bits 2
rebuilt --die 0
rebuilt --die 31 --zeros
EOF
}

test_run_over_the_first_bytes_and_a_lost_block_are_healed() {
    prepare --size 64M
    noise $((128 * 1024)) | dd of=img conv=notrunc status=none
    vofs flash damage img --block 3:2 --force
    vofs flash damage img --run 128K --offset 9000000 --zeros --force
    fails 1 'img: repaired' vofs fsck img --repair
    vofs mount img mnt
    manifest mnt | diff expected -
    finish
}

test_scrub_names_what_is_past_repair_and_the_rest_is_unaffected() {
    prepare --size 128M --compress none
    vofs mount img mnt
    { noise "$MIB" 5 && echo MARKER && noise "$MIB" 6; } >mnt/$'odd "\xff'
    vofs -C mnt snapshot create s
    vofs unmount mnt
    local offset
    offset=$(grep -aob -m 1 MARKER img | sed -n '1s/:.*//p')
    vofs flash damage img --run 300K --offset "$offset" --force
    vofs mount img mnt
    for _ in 1 2; do
        fails 1 '^damaged: ".vofs/snapshots/s/odd ' vofs -C mnt scrub
        vofs -C mnt scrub --json >report || true
        equal "$(jq -ac .damaged_paths report)" '["odd \"\ufffd",".vofs/snapshots/s/odd \"\ufffd"]'
    done
    equal "$(health_of verdict)" damaged
    fails 1 'Input/output error' cp mnt/odd* copy
    rm mnt/odd*
    vofs -C mnt snapshot delete s
    vofs -C mnt gc --history
    vofs -C mnt scrub
    equal "$(health_of verdict)" good
    manifest mnt | tail -n +2 | diff <(tail -n +2 expected) -
    finish
}

test_destructive_controls_ask_first_and_check_their_input() {
    vofs mkfs img --size 16M
    cp img before
    fails 1 'can destroy its data. Go on' setsid -w vofs flash damage img --bits 9
    fails 1 'left as it is' setsid -w vofs flash age img --cycles 9
    fails 1 'left as it is' setsid -w vofs flash damage img --die 1 <<<no
    fails 2 'needs one of' vofs flash damage img --force
    fails 2 'needs one of' vofs flash damage img --bits 1 --die 1 --force
    fails 2 'together' vofs flash damage img --run 1M --force
    fails 2 'has only 16777216 bytes' vofs flash damage img --run 1M --offset 15.5M --force
    fails 2 '11: not a whole number from 0 to 10' vofs flash damage img --block 0:11 --force
    fails 2 'not a block' vofs flash damage img --block 3 --force
    fails 2 'not a whole number' vofs flash age img --cycles -1 --force
    fails 2 'not a time' vofs flash age img --time 'a while' --force
    fails 2 'not a time' vofs flash age img --time 99999d --force
    cmp img before
    equal "$(vofs flash info img --json | jq -c '[.ageing, .parity_dies]')" '[null,1]'
    setsid -w vofs flash age img --time 36h --cycles 100 --seed 7 <<<yes
    vofs flash age img --time 2 --cycles 50 --force
    equal "$(vofs flash info img --json | jq -c '.ageing | [.added_days, .added_cycles, .seed]')" \
        '[3.5,150,7]'
    vofs flash info img | grep 'rated for 3000'
}

test_health_follows_flash_to_the_end_of_its_life() {
    prepare --size 64M
    vofs mount img mnt -o forecast=exponential,retention=2w
    equal "$(health_of verdict) $(health_of forecast.model) $(health_of forecast.retention_days)" \
        'good exponential 14'
    vofs unmount mnt
    fails 2 'takes linear, exponential or off' vofs mount img mnt -o forecast=tea
    fails 2 'takes a time' vofs mount img mnt -o retention=soon

    vofs flash age img --cycles 15000 --force
    vofs mount img mnt
    eventually wears_out
    fails 1 'Read-only' touch mnt/new
    [[ $(status_of last_message) == *'worn out'* ]]
    remount
    manifest mnt | diff expected -
    findmnt -no OPTIONS mnt | grep '^ro,'

    local retired
    retired=$(health_of blocks.retired)
    at_most 50 "$retired"
    equal "$(health_of 'map[]' | tr -cd X | wc -c)" "$retired"
    vofs -C mnt health --svg map.svg >plain
    grep "^retired  *$retired blocks" plain
    fails 1 '^0$' grep -c -e $'\033' -e '^die' plain
    grep ">retired $retired<" map.svg
    fails 1 'cannot be written' vofs -C mnt health --svg missing/map.svg
    TERM=xterm script -qec 'vofs -C mnt health' /dev/null | grep -a $'^die 10 .*\033'
    NO_COLOR=1 script -qec 'vofs -C mnt health' /dev/null | grep -aE '^die 10 [.sofp?X]+.?$'
    NO_COLOR=1 script -qec 'vofs -C mnt health' /dev/null | tail -n 1 | grep '^verdict  *worn-out'
    head -n 1 plain | grep '^verdict  *worn-out'
    finish
}

test_forecasts_cannot_see_into_the_emulator() {
    fails 1 '^$' grep -rE 'ageing[._]|flash_true_error_rate' "$SOURCE/lib/media" "$SOURCE/lib/log"
}

test_forecast_keeps_the_data_that_no_retirement_loses() {
    "$BUILD/tests/lifetime/lifetime" 20 16 1 plot.svg | tee table
    equal "$(grep forecast table | cut -f 4,5,8 | xargs)" '0% 0% read-only 0% 0% read-only'
    [ "$(grep ^none table | cut -f 4)" != 0% ]
    equal "$(grep -c '<polyline' plot.svg)" 8
}
