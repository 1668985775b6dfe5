# shellcheck shell=bash
# --help, its examples, and the suggestions for a mistyped command or option.

# Puts mkfs.vofs, mount.vofs and fsck.vofs on the PATH.
link_helpers() {
    mkdir helpers
    for name in mkfs mount fsck; do ln -s "$BUILD/vofs" "helpers/$name.vofs"; done
    PATH=$PWD/helpers:$PATH
}

examples_in() {
    sed -n '/^examples\?:$/,/^$/s/^  //p'
}

# Creates every file, image and view that the examples need.
prepare_for_examples() {
    mkdir mnt work project
    echo 'a colour' >project/notes.txt
    noise 20000 | tee project/data.db >project/data.log
    echo text | tee project/{page.bin,key.env} old.txt >new.txt
    vofs mkfs work.img --size 32M --from project
    vofs mount work.img mnt
    vofs -C mnt snapshot create monday
    rm mnt/key.env
    vofs -C mnt run -- touch mnt/new.txt
    vofs -C mnt txn begin upgrade
    fails 1 shelved vofs -C mnt run --name attempt -- rm mnt/notes.txt mnt/missing
    vofs unmount mnt
    for copy in img test.img; do cp work.img $copy; done
    vofs mount img mnt
}

test_every_command_has_help_with_an_example() {
    local command option
    all_commands >commands
    equal "$(wc -l <commands)" "$(grep -c '\.run = run_' "$SOURCE/src/main/command_table.c")"
    vofs help all >overview
    while read -ra command; do
        vofs "${command[@]}" --help >page 2>errors
        equal "$(cat errors)" ''
        examples_in <page | grep -E "vofs (-C mnt )?${command[*]}( |$)"
        grep -E "^  vofs (\[-C PATH\] )?${command[*]}( |$)" overview
        vofs help "${command[@]}" | cmp page -
        vofs -h "${command[@]}" | cmp page -
        vofs "${command[0]}" --help | examples_in | grep -Fx "$(examples_in <page)"
        # Every option in the synopsis has a line of explanation.
        for option in $(sed '/^$/q' page | grep -oE '[[ ]--?[a-zA-Z][a-z-]*' | tr -d '[ '); do
            grep -E -- "^  (-., )?$option(,| |$)" page
        done
        at_most "$(cat page overview | wc -L)" 80
    done <commands
}

test_overview_fits_one_screen_and_names_every_command() {
    local word subword
    vofs --help >overview
    vofs help help | cmp overview -
    fails 2 '^everyday commands' vofs
    # The shell's next prompt takes the last row.
    at_most "$(wc -l <overview)" 23
    at_most "$(wc -L <overview)" 80
    equal "$(awk '/^  / { print $1 }' overview | head -n 3 | xargs)" 'run diff log'
    all_commands | while read -r word subword; do
        grep -E "(^ |,) $word${subword:+ ([^,]*[ |])?$subword}([ ,|]|$)" overview
    done
}

test_help_does_nothing_else() {
    link_helpers
    for program in 'vofs mkfs' mkfs.vofs mount.vofs fsck.vofs; do
        $program img --help >page
        grep "^usage: $program IMAGE" page
        examples_in <page | grep "^$program "
        absent img
    done
    fails 0 '^  -f +only pretend' mount.vofs -h
    fails 0 '^  --foreground' mount.vofs -h
    fails 0 '^vofs [0-9.]+, format' fsck.vofs -V
    fails 0 '^vofs [0-9.]+, format' vofs --version
}

test_examples_in_the_help_work() {
    need_fuse
    link_helpers
    local command example place count=0
    {
        all_commands | while read -ra command; do vofs "${command[@]}" --help; done
        for program in vofs mkfs.vofs mount.vofs fsck.vofs; do $program --help; done
    } | examples_in >examples
    while read -r example; do
        mkdir $((++count))
        cd $count || exit
        prepare_for_examples
        place=.
        case $example in
        *'-C mnt'* | *.img* | *.key | *unmount* | *init*) ;;
        *) place=mnt ;;
        esac
        case $example in
        *deinit*) vofs init project ;;&
        *passwd*) vofs mkfs secret.img --size 16M --encrypt --passfile old.txt ;;&
        # The mirror examples stop at their missing files, which only a second machine would have.
        *'mirror serve'*) fails 1 'mirror.key.*No such file' bash -c "$example" ;;
        *'mirror promote'*) fails 1 'copy.img: No such file' bash -c "$example" ;;
        *) (cd $place && setsid -w bash -c "$example" <<<yes) ;;
        esac
        for place in mnt work; do ! mountpoint -q $place || vofs unmount $place; done
        cd ..
        rm -r $count
    done <examples
    equal $count $(($(all_commands | wc -l) + 4))
}

test_mistyped_command_gets_a_suggestion() {
    fails 2 "stauts: unknown command; did you mean 'vofs status'\?" vofs stauts
    fails 2 "did you mean 'vofs mount' or 'vofs unmount'\?" vofs umount mnt
    fails 2 "did you mean 'vofs snapshot'\?" vofs snap list
    fails 2 "did you mean 'vofs txn'\?" vofs transaction begin
    fails 2 "did you mean 'vofs log'\?" vofs LOG
    fails 2 "did you mean 'vofs txn commit'\?" vofs commit work
    fails 2 "did you mean 'vofs snapshot list' or 'vofs txn list'\?" vofs list
    fails 2 "comit: unknown command; did you mean 'vofs txn commit'\?" vofs txn comit work
    fails 2 "did you mean 'vofs snapshot delete'\?" vofs snapshot rm old
    fails 2 "did you mean 'vofs txn abort'\?" vofs txn rollback work
    fails 2 "did you mean 'vofs status'\?" vofs help stats
    for word in frobnicate '' "$(printf '%0500d' 0)" $'\xff\e[2J'; do
        fails 2 'unknown command$' vofs "$word"
        fails 2 'unknown command$' vofs txn "$word"
    done
}

test_every_name_is_suggested_for_a_typo_in_it() {
    local command option
    all_commands >commands
    while read -ra command; do
        fails 2 "did you mean .*'vofs ${command[*]}'" vofs "${command[@]:0:${#command[@]}-1}" \
            "${command[-1]}x"
        for option in $(offered "${command[*]}" - | grep '^--'); do
            fails 2 "did you mean .*'$option'" vofs "${command[@]}" "--x${option:3}"
        done
    done <commands
}

test_mistyped_option_gets_a_suggestion() {
    link_helpers
    fails 2 "sise=1G: unknown option; did you mean '--size'\?" vofs mkfs img --sise=1G
    fails 2 "did you mean '--dry-run'\?" vofs --dryrun run -- true
    fails 2 "did you mean '--json'\?" vofs status -json
    fails 2 "does not take -f; did you mean '--force'\?" vofs txn commit work -f
    fails 2 "did you mean '--version'\?" vofs --verison
    fails 2 'repiar: unknown option$' vofs mkfs img --repiar
    fails 16 "did you mean '--repair'\?" fsck.vofs img --repiar
    fails 1 "did you mean '--passfile'\?" mount.vofs img . --pasfile x
    fails 2 '^usage: mkfs.vofs' mkfs.vofs img --sise 1G
    absent img
}
