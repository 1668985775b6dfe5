#include "src/init/list.h"

#include "base/json.h"
#include "registry/find.h"
#include "src/cli/output.h"
#include "src/cli/size.h"
#include "src/init/commands.h"

#include <errno.h>
#include <stdio.h>

json_t *tracked_json(const char *directory, const char *store, const char *state)
{
    return json_pack("{s:o, s:o, s:I, s:s}", "directory", text_json(directory), "store",
                     text_json(store), "bytes", (json_int_t)store_dir_bytes(store), "state", state);
}

static int describe(const struct registry_entry *entry, json_t *list)
{
    char found[PATH_MAX];
    bool is_there = registry_locate(entry, found);
    const char *directory = is_there ? found : entry->directory;
    const char *state = !entry->is_ready                               ? "unfinished"
                        : store_dir_check(entry->store, entry->id) < 0 ? "lost"
                        : is_there                                     ? "tracked"
                                                                       : "missing";
    if (list)
        return json_array_append_new(list, tracked_json(directory, entry->store, state)) < 0
                   ? -ENOMEM
                   : 0;
    text_put_quoted(stdout, directory);
    putchar('\t');
    text_put_quoted(stdout, entry->store);
    printf("\t%s\t%s\n", size_format(store_dir_bytes(entry->store)).text, state);
    return 0;
}

enum exit_status list_tracked(const struct call *call)
{
    struct registry registry;
    struct error error = {0};
    json_t *list = call->options[OPTION_JSON] ? json_array() : NULL;
    int result = registry_read(&registry, &error);
    if (result == 0 && call->options[OPTION_JSON] && !list)
        result = -ENOMEM;
    for (const struct registry_entry *entry = NULL;
         result == 0 && (entry = registry_next(&registry, entry));)
        result = describe(entry, list);
    registry_close(&registry);
    if (result == 0)
        return list ? print_json(list) : STATUS_DONE;
    json_decref(list);
    return fail(NULL, &error, result);
}
