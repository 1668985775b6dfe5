#include "src/cli/reports.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>

/* Parses and frees `text`, which a request with this `result` returned. On failure, prints why and
 * returns NULL. */
static json_t *parse(const struct vofs_mount *mount, char *text, int result)
{
    json_t *json = result == 0 ? json_loads(text, 0, NULL) : NULL;
    free(text);
    if (!json)
        fail_on_mount(vofs_mount_root(mount), result < 0 ? result : -EPROTO);
    return json;
}

json_t *fetch_report(struct vofs_mount *mount, enum vofs_report report)
{
    char *text = NULL;
    int result = vofs_report(mount, report, &text);
    return parse(mount, text, result);
}

json_t *fetch_answer(struct vofs_mount *mount, const char *word, const char *argument)
{
    struct buffer text = {0};
    int result = query_once(mount, (const char *[]){word, argument, NULL}, &text);
    return parse(mount, text.data, result);
}

enum exit_status print_items(const struct call *call, json_t *items,
                             void (*print)(const json_t *item))
{
    if (call->options[OPTION_JSON])
        return print_json(items);
    for (size_t i = 0; i < json_array_size(items); i++)
        print(json_array_get(items, i));
    if (json_is_true(json_object_get(json_array_get(items, 0), "settling")))
        console_error("note", "space is still being freed, so these figures will change");
    json_decref(items);
    return STATUS_DONE;
}

enum exit_status print_report(const struct call *call, enum vofs_report report,
                              void (*print)(const json_t *item))
{
    json_t *items = fetch_report(call->mount, report);
    return items ? print_items(call, items, print) : STATUS_FAILED;
}

const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

long long number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

double real_of(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}
