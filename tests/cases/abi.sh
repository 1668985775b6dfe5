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

# Programs have these layouts and numbers compiled in.
test_layouts_and_numbers_are_those_of_the_release() {
    local fact
    {
        echo '#include <vofs.h>'
        echo '#define AT(type, field) offsetof(struct vofs_##type, field)'
        for fact in 'sizeof(struct vofs_extent) == 32' 'AT(extent, flags) == 4' \
            'AT(extent, offset) == 8' 'AT(extent, length) == 16' 'AT(extent, bytes) == 24' \
            'sizeof(struct vofs_bytes) == 16' 'AT(bytes, length) == 8' \
            'sizeof(struct vofs_change) == 40' 'AT(change, value) == 16' 'AT(change, flags) == 32' \
            VOFS_{READ_UNCOMMITTED==1,READ_COMMITTED==2,REPEATABLE_READ==3,SERIALIZABLE==4} \
            VOFS_COMMIT_{FORCE==1,PREFER_TXN==2,PREFER_LIVE==4} \
            'AT(difference, aspects) == 4' 'AT(difference, path) == 8' 'AT(difference, old_path) == 16' \
            'AT(difference, old_mode) == 24' 'AT(difference, new_mode) == 28' \
            'AT(difference, old_size) == 32' 'AT(difference, new_size) == 40' \
            VOFS_DIFFERS_IN_{CONTENT==1,MODE==2,OWNER==4,XATTRS==8,MTIME==16} \
            VOFS_REPORT_{STATUS==0,SNAPSHOTS==1,TRANSACTIONS==2,LOG==3,SHELVED==4,HEALTH==5} \
            VOFS_{GC_HISTORY==1,READ_ONLY==1,CREATE==2,CHANGE_DELETE==1,LIVE==0}; do
            echo "_Static_assert($fact, \"$fact\");"
        done
    } | cc -x c -I "$SOURCE/lib/api" -fsyntax-only -
}

test_package_has_the_version_of_the_release() {
    equal "$(sed -n '1s/^vofs (\([0-9.]*\).*/\1/p' "$SOURCE/debian/changelog")" \
        "$(sed -n 's/^Version: //p' "$BUILD/lib/api/vofs.pc")"
}
