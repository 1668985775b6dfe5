#!/bin/sh
# See what a package would do to a prefix before letting it. Any installer works the same way:
#     vofs run --dry-run -- npm install left-pad
# shellcheck disable=SC2016 source=examples/scratch.sh
. "$(dirname "$0")/scratch.sh"

mount_a_new_store
mkdir -p mnt/etc package/bin
echo 'colour = blue' >mnt/etc/settings
cat >package/install <<'END'
#!/bin/sh
set -e
install -D "$(dirname "$0")/bin/hello" "$1/bin/hello"
sed -i 's/blue/red/' "$1/etc/settings"
END
printf '#!/bin/sh\necho hello\n' >package/bin/hello
chmod +x package/install

say 'The installer runs for real, at its usual absolute paths, and then all of it is taken back.'
show 'vofs -C mnt run --dry-run -- package/install "$PWD/mnt"'

say 'It touches the settings. How?'
show 'vofs -C mnt run --dry-run --patch -- package/install "$PWD/mnt"'
show 'ls mnt && cat mnt/etc/settings'

say 'Now let it.'
show 'vofs -C mnt run -- package/install "$PWD/mnt" && mnt/bin/hello'
