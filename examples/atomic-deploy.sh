#!/bin/sh
# Deploy a site in place. Its server sees the old release or the new, and never one that failed.
# shellcheck disable=SC2016 source=examples/scratch.sh
. "$(dirname "$0")/scratch.sh"

mount_a_new_store
for release in 1 2 3; do
    mkdir "release-$release"
    echo "app-$release.js" >"release-$release/index.html"
    echo "release $release" >"release-$release/app-$release.js"
done
rm release-3/app-3.js
cat >deploy <<'END'
#!/bin/sh
set -e
rm -rf mnt/site
cp -r "$1" mnt/site
cat "mnt/site/$(cat mnt/site/index.html)"
END
chmod +x deploy

say 'The script deletes the site, copies a release and checks it. Only its success is committed.'
show 'vofs -C mnt run -- ./deploy release-1'
show 'vofs -C mnt run -- ./deploy release-2'

say 'This release is broken.'
show 'vofs -C mnt run -- ./deploy release-3 || ls mnt/site'

say 'Each deploy has left a point to go back to.'
show 'vofs -C mnt log'
show "vofs -C mnt rollback $(vofs -C mnt log | awk '/release-2/ {print $1}') && ls mnt/site"
