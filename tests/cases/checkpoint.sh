# shellcheck shell=bash
# shellcheck disable=SC2016 # jq's variables, and the backquotes of a message
# Checkpoints, by hand and as a coding agent's hook. A remount stands in for the timer, since it makes
# the same kind of point.
# These tests also run on a tracked directory.

titles() {
    vofs -C mnt log --stat --json | jq -r 'map(.title) | join("|")'
}

step_titled() {
    vofs -C mnt log --stat --json | jq --arg title "$1" 'map(select(.title == $title))[-1].version'
}

# hook ARGUMENT...: runs the hook, which must succeed and leave one JSON object in the file 'answer'.
hook() {
    timeout 60 vofs checkpoint --hook "$@" >answer
    equal "$(jq -cs 'map(type)' answer)" '["object"]'
}

# event NAME COMMAND [DIRECTORY]
event() {
    jq -n --arg name "$1" --arg command "$2" --arg cwd "${3:-$PWD/mnt}" \
        '{cwd: $cwd, hook_event_name: $name, tool_name: "Bash", tool_input: {command: $command}}'
}

# tool COMMAND [DIRECTORY]: runs a shell command between the two hooks, as an agent does.
tool() {
    event PreToolUse "$@" | hook
    equal "$(cat answer)" '{}'
    (cd "${2:-mnt}" && eval "$1")
    event PostToolUse "$@" | hook
}

context() {
    jq -r '.hookSpecificOutput.additionalContext // empty' answer
}

test_checkpoint_labels_all_edits_since_the_last_as_one_step() { # mount only
    local step
    start
    echo one >mnt/a
    fails 0 '^made step [0-9]+ \(checkpoint\)' vofs -C mnt checkpoint
    echo two >mnt/a
    remount
    echo two >mnt/b
    remount
    step=$(vofs -C mnt checkpoint -m 'second try' --json | jq .step)
    remount
    equal "$(titles)" 'checkpoint|second try'
    equal "$(vofs -C mnt show "$step" | xargs)" 'M a A b'
    equal "$(vofs -C mnt log | awk '/before checkpoint: second try$/ { print $1 }')" "$step"
    equal "$(vofs -C mnt log --json | jq -c 'map([.cause, .label, .command])')" \
        '[["timer","checkpoint",null],["checkpoint","second try",null],["timer",null,null],["timer",null,null],["checkpoint",null,null]]'
    equal "$(vofs history mnt/b --json | jq -c '.[-1].step | [.version, .cause, .title]')" \
        "[$step,\"checkpoint\",\"second try\"]"
    fails 0 'second try' vofs -C mnt log --stat --since "$((step + 1))"
    fails 0 "^undid step $step \(second try\);" vofs -C mnt undo
    equal "$(cd mnt && grep . ./*)" one
    finish
}

test_checkpoint_without_a_change_makes_no_step_and_writes_nothing() {
    local version
    start
    mkdir mnt/.git
    echo one | tee mnt/a mnt/b >mnt/.git/index
    vofs -C mnt checkpoint -m first
    vofs -C mnt run --name remove -- rm mnt/b
    version=$(status_of versions.next)
    fails 0 '^nothing has changed' vofs -C mnt checkpoint -m again
    tool true
    equal "$(vofs -C mnt checkpoint --json | jq -c .)" '{"step":null,"label":null}'
    equal "$(status_of versions.next)" "$version"
    tool 'touch a; echo two >.git/index; echo >temporary; rm temporary'
    equal "$(vofs -C mnt log --json | jq -c 'map(.label // empty)')" '["first"]'
    finish
}

test_checkpoint_says_why_it_cannot_work() { # mount only
    start
    fails 1 'not inside a vofs' vofs checkpoint
    fails 0 'does nothing under' vofs -C mnt run -- sh -c 'echo >mnt/a; vofs -C mnt checkpoint'
    vofs -C mnt gc --history
    fails 0 'no earlier state' vofs -C mnt checkpoint
    echo >mnt/b
    fails 0 '^made step' vofs -C mnt checkpoint
    vofs unmount mnt
    vofs mount img mnt -o history=off
    echo >mnt/c
    fails 1 'keeps no history' vofs -C mnt checkpoint
    tool 'rm c'
    finish
}

test_label_stays_text() {
    local command
    start
    echo >mnt/a
    vofs -C mnt checkpoint -m "$(printf 'red\033[31m\n\377 \342\200\256%0300d' 0)"
    [[ $(titles) == 'red [31m ? '*000... ]] || die "the label is $(titles)"
    for command in log show 'history a' status 'undo --dry-run' undo; do
        PAGER='cat' NO_COLOR=1 script -qec "cd mnt && vofs $command" /dev/null >screen
        grep -F 'red [31m' screen
        equal "$(grep -c $'\033\\|\342\200\256' screen || true)" 0
    done
    finish
}

test_tool_is_one_step_without_the_edits_before_it() {
    start
    echo old | tee mnt/a >mnt/b
    remount
    event PreToolUse long | hook
    rm mnt/a
    echo draft >mnt/came-and-went
    remount
    jq -n --arg cwd "$PWD/mnt" '{cwd: $cwd, hook_event_name: "PostToolUse", tool_name: "Read"}' | hook
    rm mnt/came-and-went
    echo new >mnt/b
    event PostToolUse long | hook
    echo mine >mnt/c
    equal "$(titles)" 'edits|long|edits'
    equal "$(context)" "vofs: this tool call deleted 1 file from the project: \"a\". If that was a mistake, run \`vofs undo $(step_titled long)\`, which takes back that step and keeps later work. If it was meant, do nothing."
    equal "$(vofs -C mnt log --deleted --json | jq -c 'map([.path, .step.title]) | sort')" \
        '[["a","long"],["came-and-went","edits"]]'
    vofs -C mnt undo "$(step_titled long)"
    vofs restore mnt/came-and-went
    equal "$(cd mnt && grep . -- * | xargs)" 'a:old b:old c:mine came-and-went:draft'
    finish
}

test_snapshot_during_a_tool_does_not_split_its_step() {
    start
    echo old | tee mnt/a >mnt/b
    vofs -C mnt snapshot create first
    tool 'rm a; vofs snapshot create middle; rm b'
    equal "$(titles)" 'edits|rm a; vofs snapshot create middle; rm b'
    equal "$(vofs -C mnt log --stat | grep -o 'Z  snapshot .*' | xargs)" 'Z snapshot first Z snapshot middle'
    vofs -C mnt snapshot delete first
    equal "$(vofs -C mnt undo --json | jq -r .title)" 'rm a; vofs snapshot create middle; rm b'
    equal "$(cd mnt && echo *)" 'a b'
    finish
}

test_command_during_a_tool_is_a_step_of_its_own() {
    start
    echo old | tee mnt/a >mnt/b
    event PreToolUse split | hook
    rm mnt/a
    vofs -C mnt run -- touch mnt/c
    rm mnt/b
    event PostToolUse split | hook
    equal "$(titles)" 'edits|split|touch mnt/c|split'
    equal "$(context | cut -d'"' -f2 | xargs)" 'b a'
    context | cut -d'`' -f2 | (cd mnt && sh -e)
    equal "$(cd mnt && echo *)" 'a b c'
    tool 'vofs undo'
    equal "$(vofs -C mnt log --stat --json | jq -r '.[-1].cause')" undo
    finish
}

test_agent_is_told_of_the_files_that_matter_with_a_command_that_works() {
    start
    mkdir -p mnt/work/{node_modules/p,__pycache__} mnt/.git
    touch mnt/work/node_modules/p/{1..30} mnt/work/__pycache__/x mnt/.git/lock mnt/work/$'z\n"\377'
    tool 'rm -r work/__pycache__ .git/lock'
    equal "$(cat answer)" '{}'
    tool 'rm -r "$PWD"' "$PWD/mnt/work"
    context | grep -F 'deleted 31 files from the project: "work/z\n\"\377", "work/node_modules/p/1", '
    context | grep -F ' and 11 more. '
    context | cut -d'`' -f2 | (cd / && sh -e)
    equal "$(find mnt/work -type f -printf x | wc -c)" 31
    finish
}

# Prints the events for which the guide has a snippet under this agent's name.
events_in_guide() {
    awk -v name="$1" '/^#/ { is_its = index($0, name) } /^```/ { inside = !inside; next } is_its && inside' \
        "$SOURCE/docs/agents.md" |
        jq -r '.hooks | to_entries[] | select([.value | .. | .command? // empty] == ["vofs checkpoint --hook"]).key' |
        xargs
}

# as_agent AGENT BEFORE AFTER LABEL MEMBERS: deletes a file between two events that have these
# members, given as an object for jq.
as_agent() {
    local name
    echo text >mnt/victim
    for name in "$2" "$3"; do
        [[ " $(events_in_guide "$1") " == *" $name "* ]] || die "the guide lacks $name for $1"
        jq -n --arg cwd "$PWD/mnt" --arg name "$name" '{session_id: "s", cwd: $cwd, hook_event_name: $name} + '"$5" | hook
        rm -f mnt/victim
    done
    equal "$(titles | sed 's/.*|\(.*|\)/\1/; s/^edits|//')" "$4"
    equal "$(jq -c '.hookSpecificOutput | [keys, .hookEventName]' answer)" "[[\"additionalContext\",\"hookEventName\"],\"$3\"]"
    context | grep -F '"victim"'
    [ "$1" = Copilot ] || equal "$(jq -c keys answer)" '["hookSpecificOutput"]'
}

test_events_of_each_agent_are_understood() {
    start
    as_agent Claude PreToolUse PostToolUse 'rm victim' '{transcript_path: "/t", permission_mode: "default",
        tool_name: "Bash", tool_input: {command: "rm victim", description: "Remove"}, tool_use_id: "u",
        tool_response: {stdout: "", stderr: "", interrupted: false}}'
    as_agent Claude PreToolUse PostToolUseFailure 'rm victim missing' '{tool_name: "Bash",
        tool_input: {command: "rm victim missing"}, tool_use_id: "u", error: "Exit code 1", is_interrupt: false}'
    as_agent Claude PreToolUse PostToolUse 'NotebookEdit d/n.ipynb' '{tool_name: "NotebookEdit",
        tool_input: {notebook_path: ($cwd + "/d/n.ipynb"), new_source: ""}}'
    as_agent Claude PreToolUse PostToolUse mcp__files__clean '{tool_name: "mcp__files__clean", tool_input: {}}'
    as_agent Codex PreToolUse PostToolUse 'apply_patch victim, a b' '{transcript_path: null, turn_id: "t",
        model: "m", tool_name: "apply_patch", tool_response: "Success", tool_input: {command:
        "*** Begin Patch\n*** Delete File: victim\n*** Add File: a b\n+*** Add File: no\n*** End Patch"}}'
    as_agent Codex PreToolUse PostToolUse "sh -c 'rm victim'" '{tool_name: "shell",
        tool_input: {command: ["sh", "-c", "rm victim"]}}'
    as_agent Gemini BeforeTool AfterTool 'cd . && rm victim' '{timestamp: "2026-03-01T14:00:00Z",
        tool_name: "run_shell_command", tool_input: {command: "cd . &&\nrm victim", dir_path: "."},
        tool_response: {llmContent: "", returnDisplay: ""}}'
    as_agent Qwen PreToolUse PostToolUse 'write_file /elsewhere/f' '{permission_mode: "yolo",
        tool_name: "write_file", tool_input: {file_path: "/elsewhere/f", content: ""}, tool_response: {}}'
    as_agent Droid PreToolUse PostToolUse 'Create f' '{permission_mode: "off", tool_name: "Create",
        tool_input: {file_path: ($cwd + "/f"), content: ""}, tool_response: {success: true}}'
    as_agent Copilot PreToolUse PostToolUse 'Edit victim' '{tool_name: "Edit",
        tool_input: "*** Begin Patch\n*** Delete File: victim\n*** End Patch",
        tool_result: {result_type: "success", text_result_for_llm: ""}}'
    equal "$(jq -r .additionalContext answer)" "$(context)"
    finish
}

test_hook_finds_the_tree_and_leaves_all_else_alone() {
    local work
    start
    echo >mnt/a
    event PostToolUse outside "$PWD" | (cd mnt && vofs checkpoint --hook 2>&1) | grep -x '{}'
    work=$(vofs -C mnt txn begin side)
    event PostToolUse transaction "$work" | hook
    event PostToolUse run | vofs -C mnt run --dry-run -- vofs checkpoint --hook 2>&1 | grep -x '{}'
    event PostToolUse variable | VOFS_TXN=side hook
    equal "$(titles)" edits
    event PostToolUse 'no cwd' | jq 'del(.cwd)' | (cd mnt && vofs checkpoint --hook)
    echo >mnt/b
    ln -s mnt link
    event PostToolUse linked "$PWD/link" | hook
    echo >mnt/c
    event PostToolUse option / | hook -C mnt
    equal "$(titles)" 'no cwd|linked|option'
    finish
}

test_hook_takes_events_that_a_strict_parser_would_refuse() {
    start
    echo >mnt/a
    {
        printf '{"hook_event_name": "PostToolUse", "n": 1%030d, "tool_response": "\\u0000 \\ud83d \377' 0
        head -c $((8 * MIB)) /dev/zero | tr '\0' x
        printf '", "tool_input": {"command": "%s"}}' '\ud83d\ude00 \ude00 \\ud83d'
    } | hook -C mnt
    equal "$(titles)" '😀 � \ud83d'
    finish
}

test_hook_prints_json_and_succeeds_whatever_happens() { # mount only
    local input arguments
    start
    for input in '' '{' '[]' null '{"cwd": 1, "hook_event_name": "AfterTool", "tool_name": [], "tool_input": 2}' \
        '{"hook_event_name": "AfterTool", "tool_input": {"command": [1]}}' '"\ud' "$(printf '%09999d' 0 | tr 0 '[')"; do
        echo "$input" >>mnt/a
        printf %s "$input" | hook -C mnt
    done
    equal "$(titles)" 'edits|edits|edits|edits|checkpoint|checkpoint|edits|edits'
    event PostToolUse long "/$(printf '%09999d' 0)" | hook
    hook -C mnt </dev/zero
    hook -C mnt <&-
    hook -C mnt <.
    for arguments in --unknown operand '-m text' --force -C --json; do
        echo "$arguments" >>mnt/a
        # shellcheck disable=SC2086 # two words
        event PostToolUse "with $arguments" | hook $arguments
        [[ $(titles) == *"|with $arguments" ]] || die "$arguments stopped the hook"
    done
    equal "$(vofs checkpoint --hook=yes </dev/null)" '{}'
    vofs checkpoint --hook </dev/null >&-
    vofs checkpoint --hook </dev/null >/dev/full
    mkfifo unread
    # shellcheck disable=SC2094 # the reader is closed before the hook writes
    (exec 3<>unread 4>unread 3<&- && env --default-signal=PIPE vofs checkpoint --hook </dev/null >&4)
    fails 0 'is a terminal' timeout 60 script -qec 'vofs checkpoint --hook' /dev/null
    kill_daemon
    event PostToolUse dead | hook 2>errors
    grep 'daemon has died' errors
    vofs unmount mnt
}
