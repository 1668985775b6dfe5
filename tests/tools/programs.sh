# shellcheck shell=bash
# Real package managers and build tools under 'vofs run', as an ordinary user with an empty home.
# Each fetches from a local source, so that it needs its cache and no network.

# in_project SET_UP COMMAND CHECK: runs the three scripts in a mount, with COMMAND under 'vofs run'.
# Does so once with a namespace, and once with Landlock.
in_project() {
    go_outside
    PATH=$BUILD:/usr/bin:/bin
    SET_UP=$1 COMMAND=$2 CHECK=$3 as_user <<'END'
export GIT_AUTHOR_NAME=t GIT_AUTHOR_EMAIL=t@vofs.invalid GIT_COMMITTER_NAME=t GIT_COMMITTER_EMAIL=t@vofs.invalid
for host in env 'probe forbid mount'; do
    cd && find . -mindepth 1 -delete && mkdir mnt && vofs mkfs img && vofs mount img mnt
    trap 'cd && vofs unmount mnt' EXIT
    cd mnt && sh -ec "$SET_UP"
    $host vofs run --no-network -- sh -ec "$COMMAND"
    sh -ec "$CHECK"
    cd && vofs unmount mnt && trap - EXIT
done
END
}

# shellcheck disable=SC2016 # for the inner shell
test_npm() {
    in_project 'mkdir -p ~/source/package; cd ~/source; echo "console.log(42)" >package/index.js
        echo "{\"name\": \"answer\", \"version\": \"1.0.0\", \"bin\": \"index.js\"}" >package/package.json
        tar -czf answer.tgz package; echo {} >~/mnt/package.json' \
        'npm install --offline --no-audit ~/source/answer.tgz' \
        '[ "$(node node_modules/.bin/answer)" = 42 ]; ls ~/.npm/_cacache/content-v2/*'
}

# shellcheck disable=SC2016 # for the inner shell
test_cargo() {
    in_project 'CARGO_HOME=$(mktemp -dp ~); export CARGO_HOME; cargo init -q --vcs none --name program
        echo "part = {git = \"file://$HOME/part\"}" >>Cargo.toml
        cargo new -q --lib ~/part; cd ~/part; git add .; git commit -qm first' \
        'cargo build' \
        'target/debug/program; ls ~/.cargo/git/checkouts/*'
}

test_make_with_ccache() {
    in_project 'echo "int main(void) { return 0; }" >main.c; echo "main: main.o" >Makefile' \
        'export MAKEFLAGS=; make CC="ccache cc"; rm main.o; make CC="ccache cc"' \
        './main; ccache --print-stats | grep -P "^direct_cache_hit\t1$|^preprocessed_cache_hit\t1$"'
}

# shellcheck disable=SC2016 # for the inner shell
test_git() {
    in_project 'git init -q ~/origin; cd ~/origin; touch f; git add f; git commit -qm first' \
        'git clone -q ~/origin clone; cd clone; echo x >f; git stash -q; git stash pop; git commit -qam second; git gc -q' \
        'cd clone; git fsck; [ "$(git log --format=%s | xargs)$(git status -s)" = "second first" ]'
}

# shellcheck disable=SC2016 # for the inner shell
test_maven() {
    in_project 'model="<modelVersion>4.0.0</modelVersion><packaging>pom</packaging>"
        parent="<groupId>g</groupId><artifactId>parent</artifactId><version>1</version>"
        mkdir -p ~/source/g/parent/1; echo "<project>$model$parent</project>" >~/source/g/parent/1/parent-1.pom
        echo "<project>$model<parent>$parent</parent><artifactId>child</artifactId><repositories><repository>
            <id>central</id><url>file://$HOME/source</url></repository></repositories></project>" >pom.xml' \
        'mvn -q validate' \
        'ls ~/.m2/repository/g/parent/1/parent-1.pom'
}
