#include "src/mount/recent_work.h"

#include "base/arith.h"
#include "base/datetime.h"
#include "src/cli/columns.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/history/row.h"
#include "src/history/step_log.h"
#include "src/tree/views.h"

#include <jansson.h>
#include <stdio.h>
#include <string.h>

enum {
    ROWS_MAX = 5,
    INDENT = 2,
};

static void print_heading(const char *heading)
{
    printf("%s%s%s\n", colour(COLOUR_BOLD), heading, colour(COLOUR_NONE));
}

static void print_transaction(const json_t *transaction)
{
    char state[96];
    int64_t created_ns = 0;
    (void)datetime_parse(text_of(transaction, "created"), 0, &created_ns);
    snprintf(state, sizeof state, "%s, begun %s, %s", text_of(transaction, "state"),
             datetime_format_local(created_ns, "%Y-%m-%d %H:%M").text,
             size_format((uint64_t)number_of(transaction, "held_bytes")).text);
    struct row_printer printer = {.out = stdout};
    printf("%*s", INDENT, "");
    size_t room = excess_u64(terminal_size().columns, INDENT);
    room = row_put_title(&printer, text_of(transaction, "name"), room, strlen(state));
    room -= columns_put_start(stdout, state, room);
    if (text_of(transaction, "command")[0] != '\0' && room > strlen(": ...")) {
        fputs(": ", stdout);
        row_put_title(&printer, text_of(transaction, "command"), room - strlen(": "), 0);
    }
    putchar('\n');
}

static bool print_transactions(struct vofs_mount *mount)
{
    json_t *open = fetch_report(mount, VOFS_REPORT_TRANSACTIONS);
    if (!open)
        return false;
    size_t count = json_array_size(open);
    print_heading(count > 0 ? "open transactions" : "no open transactions");
    for (size_t i = count; i-- > excess_u64(count, ROWS_MAX);)
        print_transaction(json_array_get(open, i));
    if (count > ROWS_MAX)
        printf("%*sand %zu more; see 'vofs txn list'\n", INDENT, "", count - ROWS_MAX);
    json_decref(open);
    json_t *shelved = list_shelved(mount);
    if (json_array_size(shelved) > 0)
        printf("%*s%zu shelved; see 'vofs txn list --shelved'\n", INDENT, "",
               json_array_size(shelved));
    json_decref(shelved);
    return true;
}

enum exit_status print_recent_work(struct vofs_mount *mount)
{
    if (!print_transactions(mount))
        return STATUS_FAILED;
    print_heading("last steps");
    size_t rows = 0;
    int result = step_log_print_latest(mount, ROWS_MAX, INDENT, &rows);
    if (result == 0 && rows == 0)
        printf("%*snone\n", INDENT, "");
    return result < 0 ? fail_on_mount(vofs_mount_root(mount), result) : STATUS_DONE;
}
