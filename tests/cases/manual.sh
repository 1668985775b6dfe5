# shellcheck shell=bash
# The README and the pages of docs/.

# commands_with PATTERN: prints the README's code block that matches the pattern.
commands_with() {
    awk -v pattern="$1" '/^```/ { if (inside && block ~ pattern) printf "%s", block; inside = !inside; block = ""; next }
        { block = block $0 "\n" }' "$SOURCE/README.md"
}

# try_commands_with PATTERN: runs that block with a stand-in for npm, and answers yes. The file 'said'
# gets the output.
try_commands_with() {
    need_fuse
    mkdir bin
    # shellcheck disable=SC2016 # for that script
    printf '#!/bin/sh\nmkdir -p "node_modules/$1"\n' >bin/npm
    chmod +x bin/npm
    commands_with "$1" >commands
    echo y | PATH=$PWD/bin:$PATH MAKEFLAGS="" script -qec 'sh -e commands' /dev/null >said
}

test_commands_of_the_readme_track_a_directory() {
    mkdir my-project
    echo text >my-project/page
    try_commands_with 'vofs init'
    grep -q 'A.*node_modules' said
    equal "$(ls -A my-project)" page
    equal "$(vofs -C my-project log --json | jq -r 'map(.cause) - ["timer"] | join(" ")')" 'commit undo'
}

test_commands_of_the_readme_do_what_it_says() {
    mkdir -p some-project/docs
    echo text >some-project/docs/page
    printf 'all:\n\ttouch built\n' >some-project/Makefile
    try_commands_with 'vofs mkfs'
    grep -q 'A.*some-project/node_modules' said
    vofs export work.img out
    equal "$(cd out/some-project && echo * ./*/*)" 'Makefile built docs node_modules ./docs/page ./node_modules/update'
}

test_every_example_is_run_by_a_test() {
    local example
    for example in "$SOURCE"/examples/*.{c,sh}; do
        grep -qr "examples/${example##*/}\"" "$SOURCE/tests/cases" ||
            grep -q "^\. .*/${example##*/}" "$SOURCE"/examples/*.sh || die "nothing runs $example"
    done
}

# Prints the anchors that a code hosting site makes from a page's headings.
anchors_of() {
    sed -nE 's/^#+ //p' "$1" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_\n-'
}

test_every_page_is_listed_and_every_link_leads_somewhere() {
    local page link target
    for page in "$SOURCE"/{README,NEWS}.md "$SOURCE"/docs/*.md; do
        [[ $page != */docs/* ]] || grep -q "(docs/${page##*/})" "$SOURCE/README.md" ||
            die "the README lacks $page"
        while read -r link; do
            target=$(dirname "$page")/${link%%#*}
            [[ $link != '#'* ]] || target=$page
            [ -e "$target" ] || die "$page: there is no $link"
            [[ $link != *'#'* ]] || grep -qx -- "${link#*#}" <(anchors_of "$target") ||
                die "$page: there is no $link"
        done < <(grep -oE '\]\([^):]+\)' "$page" | sed -E 's/^..(.*).$/\1/')
    done
}
