# shellcheck shell=bash
# What programs that are built against libvofs rely on.

readonly LIBRARY=$BUILD/lib/.libs/libvofs.so PROMISED=$SOURCE/debian/libvofs0.symbols

exported() {
    nm -D --defined-only "$LIBRARY" | awk '{ print $3 }' | sort
}

promised() {
    sed -n 's/^ \(.*\)@Base .*/\1/p' "$PROMISED" | sort
}

test_soname_is_that_of_the_list() {
    equal "$(objdump -p "$LIBRARY" | awk '$1 == "SONAME" { print $2 }')" libvofs.so.0
    grep -q '^libvofs\.so\.0 ' "$PROMISED"
}

test_no_symbol_disappears() {
    promised >list
    test -s list
    equal "$(exported | comm -13 - list)" ""
}

test_each_symbol_is_in_the_list() {
    local unlisted
    unlisted=$(comm -23 <(exported) <(promised) | xargs)
    [ -z "$unlisted" ] || die "add to $PROMISED, with the coming release: $unlisted"
}

test_exports_are_what_the_header_declares() {
    local compile
    read -ra compile <<<"$TEST_CC"
    "${compile[@]}" -E -P "$SOURCE/lib/api/vofs.h" | grep -oE '\bvofs_[a-z0-9_]+\(' | tr -d '(' |
        sort >declared
    exported | diff declared -
}

test_header_stands_alone_in_c99_and_cxx() {
    local strict=(-pedantic-errors -Wall -Wextra -Wshadow -Werror -I "$SOURCE/lib/api") standard
    printf '#include <vofs.h>\nint main(void) { return !vofs_version(); }\n' >program
    cc -x c -std=c99 "${strict[@]}" -c program -o program.o
    for standard in c++11 c++20; do
        c++ -x c++ -std=$standard "${strict[@]}" -c program -o program.o
        equal "$(nm -u program.o | awk '/vofs/ { print $2 }')" vofs_version
    done
}

test_package_has_the_version_of_the_release() {
    equal "$(sed -n '1s/^vofs (\([0-9.]*\).*/\1/p' "$SOURCE/debian/changelog")" \
        "$(sed -n 's/^Version: //p' "$BUILD/lib/api/vofs.pc")"
}
