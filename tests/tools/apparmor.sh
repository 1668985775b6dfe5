# shellcheck shell=bash
# The profile that lets 'vofs run' have its namespace.

# AppArmor 3, which Debian 12 has, restricts no namespaces and lacks the rule for them. Its parser
# still checks the rest of the profile.
test_profile_compiles_and_names_the_installed_program() {
    local root=$SOURCE/build-apparmor/root parser
    parser=$(find "$root" -name apparmor_parser -type f) || skip "'./bootstrap tools' gets the parser"
    cp "$BUILD/vofs.apparmor" profile
    grep -x '  userns,' profile
    [ -e "$root/etc/apparmor.d/abi/4.0" ] || sed -i 's|abi/4.0|abi/3.0|; /^  userns,$/d' profile
    local parse=("$parser" --skip-kernel-load --skip-cache --base "$root/etc/apparmor.d")
    "${parse[@]}" --stdout profile >compiled
    test -s compiled
    grep -F "profile vofs \"$TEST_PREFIX/bin/vofs\"" profile
    fails 0 '^Mode: unconfined' "${parse[@]}" --debug profile
}
