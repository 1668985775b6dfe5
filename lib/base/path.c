#include "base/path.h"

#include "base/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

const char *path_within(const char *path, const char *top)
{
    if (strcmp(top, "/") == 0)
        return path[0] != '/' ? NULL : path + (path[1] == '\0');
    size_t length = strlen(top);
    bool is_within = strncmp(path, top, length) == 0 && (path[length] == '/' || !path[length]);
    return is_within ? path + length : NULL;
}

int path_in_directory(char path[PATH_MAX], const char *directory, const char *name)
{
    int length =
        snprintf(path, PATH_MAX, "%s/%s", strcmp(directory, "/") == 0 ? "" : directory, name);
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

bool path_go_up(char *path)
{
    char *slash = strrchr(path, '/');
    if (!slash || path[1] == '\0')
        return false;
    slash[slash == path] = '\0';
    return true;
}

static void put_quoted(FILE *out, const char *path)
{
    text_put_quoted_for(out, path, true);
}

/* Within $'...' a shell reads escapes, so no byte that would steer a terminal has to be printed. */
static void put_word(FILE *out, const char *path)
{
    if (!text_needs_quotes(path, true)) {
        text_put_word(out, path);
        return;
    }
    fputs("$'", out);
    for (const unsigned char *at = (const unsigned char *)path; *at; at++)
        fprintf(out, *at < ' ' || *at > '~' || *at == '\'' || *at == '\\' ? "\\%03o" : "%c", *at);
    fputc('\'', out);
}

static struct path_text spell(const char *path, void (*put)(FILE *out, const char *path))
{
    struct path_text spelled = {""};
    FILE *out = fmemopen(spelled.text, sizeof spelled.text - 1, "w");
    if (out) {
        put(out, path);
        fclose(out);
    }
    return spelled;
}

struct path_text path_quoted(const char *path)
{
    return spell(path, put_quoted);
}

struct path_text path_as_word(const char *path)
{
    return spell(path, put_word);
}
