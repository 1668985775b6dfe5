#include "src/review/origin.h"

#include "base/text.h"
#include "src/cli/terminal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void origin_find(const struct call *call, struct tree_path *origin)
{
    if (tree_path_resolve(call, ".", origin) < 0)
        *origin = (struct tree_path){.path = "."};
}

bool origin_is_top(const struct tree_path *origin)
{
    return strcmp(origin->path, ".") == 0;
}

/* Returns what follows the first name of a path, and the slash after that name. */
static const char *after_first_name(const char *path)
{
    const char *end = strchrnul(path, '/');
    return end + (*end == '/');
}

char *origin_spell(const struct tree_path *origin, const char *path, size_t length)
{
    const char *from = origin_is_top(origin) ? "" : origin->path;
    const char *to = strndupa(path, length);
    for (size_t name; (name = strcspn(from, "/")) > 0 && name == strcspn(to, "/") &&
                      strncmp(from, to, name) == 0;) {
        from = after_first_name(from);
        to = after_first_name(to);
    }
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    /* A name that starts with a dash would be taken for an option. */
    if (from[0] == '\0' && (to[0] == '\0' || to[0] == '-'))
        fputc('.', out);
    for (; from[0] != '\0'; from = after_first_name(from))
        fputs(ftell(out) > 0 ? "/.." : "..", out);
    fprintf(out, "%s%s", ftell(out) > 0 && to[0] != '\0' ? "/" : "", to);
    if (fclose(out) == 0)
        return text;
    free(text);
    return NULL;
}

void origin_remind(const struct call *call)
{
    struct tree_path origin;
    origin_find(call, &origin);
    if (!terminal_is_output() || origin_is_top(&origin))
        return;
    fputs("vofs: note: a path that you give starts from ", stderr);
    text_put_quoted(stderr, origin.path);
    fputs("/, not from the top of the tree\n", stderr);
}
