#!/bin/sh
# Let several agents commit to one git repository at once, and keep the work of all of them.
# shellcheck disable=SC2016 source=examples/scratch.sh
. "$(dirname "$0")/scratch.sh"

mount_a_new_store
cd mnt
git init -q -b main
git config user.name Example
git config user.email example@example.invalid
printf '%s\n' 'colour = red' '' 'size = small' '' 'shape = round' >settings
git add settings
git commit -qm 'Add the settings'

agent() {
    vofs run --merge -- sh -c "sed -i s/$1/$2/ settings && git commit -qam 'Make it $2'"
}

say 'Each agent edits another line of the same file, and commits, in a transaction of its own.'
show 'agent red blue & agent small large & agent round square & wait'

say 'The live tree has all three edits and all three commits.'
show 'cat settings'
show 'git --no-pager log --graph --format=%s'
show 'git status --short --branch'
