# shellcheck shell=bash
# The user units of docs/backup.md. .ci/install checks the units in examples/.

# shellcheck source=tests/cases/backup_page
. "$SOURCE/tests/cases/backup_page"

# Where systemd is not installed, './bootstrap tools' has unpacked it. A setting that it does not
# understand gives only a warning, so any word about the units counts.
test_units_of_the_nightly_backup_are_sound() {
    local root=$SOURCE/build-systemd/root
    PATH=$PATH:$root/usr/bin
    command -v systemd-analyze >/dev/null || skip "'./bootstrap tools' gets systemd-analyze"
    install_script
    block_with '\\[Service]' >vofs-backup.service
    block_with '\\[Timer]' >vofs-backup.timer
    SYSTEMD_UNIT_PATH=$root/usr/lib/systemd/user: \
        systemd-analyze --user verify --man=no ./vofs-backup.{service,timer} 2>&1 | tee said
    if grep vofs- said; then die 'systemd-analyze finds fault with the units'; fi
}
