# shellcheck shell=sh
# What the example scripts share: an empty directory to work in that goes when they end, and a way
# to show each command as it runs.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
case $here in
*/share/doc/vofs/examples) export PATH="${here%/share/doc/*}/bin:$PATH" ;;
*) export PATH="$PATH:$here/../build" ;;
esac
if ! command -v vofs >/dev/null; then
    echo "$0: vofs is not on the PATH; build it with ./bootstrap, or install it" >&2
    exit 1
fi

place=$(mktemp -d)
clean_up() {
    cd /
    vofs unmount "$place/mnt" 2>/dev/null || true
    rm -rf --one-file-system "$place"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM
cd "$place"

say() {
    printf '\n# %s\n' "$1"
}

show() {
    printf '$ %s\n' "$1"
    eval "$1"
}

mount_a_new_store() {
    show 'mkdir mnt && vofs mkfs work.img && vofs mount work.img mnt'
}
