/* The command scrub. */
#include "api/vofs.h"
#include "base/arith.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/mount/commands.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

static const char *const counts[] = {"pages", "corrected", "rebuilt", "lost"};

/* Has the daemon test all segments, a few in each query, and adds up the counts in `sums`. On
 * failure, prints why and returns false. */
static bool test_all(struct vofs_mount *mount, json_t *sums)
{
    for (long long next = 0, segments = 1; next < segments;) {
        char text[64];
        snprintf(text, sizeof text, "checking: %lld%%", 100 * next / segments);
        console_status(text, false);
        snprintf(text, sizeof text, "%lld", next);
        json_t *step = fetch_answer(mount, "scrub", text);
        if (!step)
            return false;
        for (size_t i = 0; i < COUNT_OF(counts); i++)
            json_object_set_new(
                sums, counts[i],
                json_integer(number_of(sums, counts[i]) + number_of(step, counts[i])));
        next = number_of(step, "next");
        segments = number_of(step, "segments");
        json_decref(step);
    }
    return true;
}

static void print_findings(const json_t *findings)
{
    const json_t *paths = json_object_get(findings, "damaged_paths");
    printf("%lld pages: %lld corrected by ECC, %lld rebuilt from parity or a copy, %lld lost\n",
           number_of(findings, "pages"), number_of(findings, "corrected"),
           number_of(findings, "rebuilt"), number_of(findings, "lost"));
    for (size_t i = 0; i < json_array_size(paths); i++) {
        fputs("damaged: ", stdout);
        text_put_quoted(stdout, json_string_value(json_array_get(paths, i)));
        putchar('\n');
    }
}

static enum exit_status explain_findings(const struct call *call, const json_t *findings)
{
    const char *root = vofs_mount_root(call->mount);
    if (number_of(findings, "weak_segments") > 0)
        console_error(
            root,
            "%lld segments are yet to be rewritten, which the daemon does in time if the mount is "
            "writable and has room",
            number_of(findings, "weak_segments"));
    if (json_array_size(json_object_get(findings, "damaged_paths")) == 0)
        return STATUS_DONE;
    console_error(root, "has data that is beyond repair; replace or delete those files, or unmount "
                        "and run 'vofs fsck --repair'");
    return STATUS_FAILED;
}

enum exit_status run_scrub(const struct call *call)
{
    json_t *findings = json_object();
    json_t *healed = NULL;
    if (test_all(call->mount, findings)) {
        console_status("healing", false);
        healed =
            fetch_answer(call->mount, "heal", number_of(findings, "lost") > 0 ? "search" : "only");
        console_status("", false);
    }
    enum exit_status status = STATUS_FAILED;
    if (healed && json_object_update_new(findings, healed) == 0) {
        if (call->options[OPTION_JSON])
            print_json(json_incref(findings));
        else
            print_findings(findings);
        status = explain_findings(call, findings);
    }
    json_decref(findings);
    return status;
}
