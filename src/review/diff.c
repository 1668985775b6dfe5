/* The command diff, and the output formats that it shares with other commands. */
#include "src/review/diff.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/terminal.h"
#include "src/review/commands.h"
#include "src/review/origin.h"
#include "src/review/patch.h"
#include "src/review/screen.h"
#include "src/review/stat.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/differences.h"
#include "src/tree/points.h"
#include "src/tree/views.h"

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static void print_field(const char *path, bool is_raw, bool for_terminal)
{
    putchar(is_raw ? '\0' : '\t');
    if (is_raw && !for_terminal)
        fputs(path, stdout);
    else
        text_put_quoted_for(stdout, path, for_terminal);
}

bool choose_differences(const struct call *call, struct differences *differences)
{
    struct path_filter filter;
    bool is_read = read_chosen_paths(call, &filter);
    int result = is_read ? differences_filter(differences, &filter) : 0;
    path_filter_free(&filter);
    if (result < 0)
        fail_on_mount(NULL, result);
    return is_read && result == 0;
}

static enum exit_status print_lines(const struct differences *differences, bool is_raw)
{
    bool for_terminal = terminal_is_output();
    for (size_t i = 0; i < differences->count; i++) {
        const struct fs_difference *item = &differences->items[i];
        putchar(item->letter);
        print_field(item->path, is_raw, for_terminal);
        if (item->new_path)
            print_field(item->new_path, is_raw, for_terminal);
        putchar(is_raw ? '\0' : '\n');
    }
    return STATUS_DONE;
}

static enum exit_status print_chosen_patch(const struct call *call,
                                           const struct differences *differences,
                                           const char *heading)
{
    struct path_filter filter;
    enum exit_status status = STATUS_FAILED;
    if (read_chosen_paths(call, &filter)) {
        if (differences->count > 0 || differences->all_moves.length > 0)
            pager_begin();
        fputs(terminal_is_output() ? heading : "", stdout);
        status = print_patch(call->mount, differences, &filter);
        pager_end();
    }
    path_filter_free(&filter);
    return status;
}

static enum exit_status print_in_chosen_format(const struct call *call,
                                               const struct differences *differences,
                                               struct screen screen)
{
    const char *const *options = call->options;
    if (options[OPTION_PATCH])
        return print_chosen_patch(call, differences, screen.heading);
    if (options[OPTION_JSON])
        return print_json(differences_json(differences));
    if (options[OPTION_STAT] && !terminal_is_output())
        return print_stat(mount_views_root(call->mount), differences);
    if (options[OPTION_NUL] || !terminal_is_output())
        return print_lines(differences, options[OPTION_NUL] != NULL);
    struct path_filter named = {0};
    screen.named = &named;
    enum exit_status status = !screen.has_pager || read_chosen_paths(call, &named)
                                  ? print_on_screen(call, differences, &screen)
                                  : STATUS_FAILED;
    path_filter_free(&named);
    return status;
}

enum exit_status print_diff(const struct call *call, const struct differences *differences)
{
    return print_in_chosen_format(call, differences,
                                  (struct screen){.heading = "", .has_pager = true});
}

enum exit_status print_diff_above_prompt(const struct call *call,
                                         const struct differences *differences, unsigned free_rows)
{
    return print_in_chosen_format(call, differences,
                                  (struct screen){.heading = "", .free_rows = free_rows});
}

enum exit_status print_diff_under_heading(const struct call *call,
                                          const struct differences *differences,
                                          const char *heading)
{
    enum exit_status status = print_in_chosen_format(
        call, differences,
        (struct screen){.heading = heading, .has_pager = true, .tells_how_to_unfold = true});
    if (status == STATUS_DONE && differences->count == 0 && call->path_count > 0 &&
        terminal_is_output()) {
        console_error(NULL, "no change is at those paths");
        origin_remind(call);
    }
    return status;
}

enum exit_status print_diff_as_patch(const struct call *call, const struct differences *differences)
{
    return print_chosen_patch(call, differences, "");
}

static enum exit_status explain_failure(const struct call *call, const char *first,
                                        const char *second, const struct point_text *points,
                                        int result)
{
    /* The error does not say which view is at fault. If the first can be compared with itself, it
     * is the second. */
    if (second && (result == -ENOENT || result == -ERANGE || result == -ENOTUNIQ) &&
        query_once(call->mount, (const char *[]){"diff", points[0].text, points[0].text, NULL},
                   NULL) == 0)
        first = second;
    return explain_view_result(NAME_OF_ANY_VIEW, first, result);
}

/* Like point_for_daemon(), but the name of a shelved transaction also takes precedence over a
 * time, and a time before all history means the oldest point. */
static struct point_text side_of(const struct vofs_mount *mount, const char *given)
{
    struct point_text point = point_for_daemon(mount, given);
    if (strcmp(point.text, given) != 0 && is_shelved(mount, given))
        snprintf(point.text, sizeof point.text, "%s", given);
    (void)point_find_or_oldest(mount, given, &point, &(struct view_id){0});
    return point;
}

static enum exit_status show_diff(const struct call *call, const char *first, const char *second)
{
    struct point_text points[] = {side_of(call->mount, first),
                                  side_of(call->mount, second ? second : "")};
    struct differences differences;
    int result = differences_fetch(call->mount, points[0].text, second ? points[1].text : NULL,
                                   &differences);
    enum exit_status status = STATUS_FAILED;
    if (result < 0)
        status = explain_failure(call, first, second, points, result);
    else if (choose_differences(call, &differences))
        status = print_diff_under_heading(call, &differences, "");
    differences_free(&differences);
    return status;
}

bool check_diff_options(const struct call *call)
{
    const char *const *options = call->options;
    if (!!options[OPTION_PATCH] + !!options[OPTION_STAT] + !!options[OPTION_NUL] +
            !!options[OPTION_JSON] <=
        1)
        return true;
    console_error(NULL, "a diff takes only one of --stat, --patch, -z and --json");
    return false;
}

enum exit_status run_diff(const struct call *call)
{
    return check_diff_options(call) ? show_diff(call, call->operands[0], call->operands[1])
                                    : STATUS_USAGE;
}
