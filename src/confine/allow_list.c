#include "src/confine/allow_list.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/paths.h"

#include <ctype.h>
#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

struct reader {
    allow_visitor *visit;
    void *context;
    const char *file;
    unsigned line_number;
};

static const char *absolute_variable(const char *name)
{
    const char *value = getenv(name);
    return value && value[0] == '/' ? value : NULL;
}

/* Builds a path from the value of the variable `name`, followed by `rest`. The XDG variables have
 * their standard defaults. Returns -ENOENT if the variable is unset or is not an absolute path. */
static int substitute(const char *name, const char *rest, char path[PATH_MAX])
{
    static const char *const defaults[][2] = {{"XDG_CACHE_HOME", "/.cache"},
                                              {"XDG_CONFIG_HOME", "/.config"},
                                              {"XDG_DATA_HOME", "/.local/share"},
                                              {"XDG_STATE_HOME", "/.local/state"}};
    const char *value = absolute_variable(name);
    const char *below_home = "";
    for (size_t i = 0; i < COUNT_OF(defaults) && !value; i++) {
        if (strcmp(name, defaults[i][0]) == 0) {
            value = absolute_variable("HOME");
            below_home = defaults[i][1];
        }
    }
    if (!value)
        return -ENOENT;
    const char *second =
        strstr(value, ":/"); /* tools write to the first path of a list such as GOPATH */
    int length = (int)(second ? (size_t)(second - value) : strlen(value));
    return snprintf(path, PATH_MAX, "%.*s%s%s", length, value, below_home, rest) < PATH_MAX
               ? 0
               : -ENAMETOOLONG;
}

/* Expands a leading ~, $NAME or ${NAME}. Returns -EINVAL if the text starts with none of those and
 * is not absolute. */
static int expand(const char *text, char path[PATH_MAX])
{
    char name[128] = "HOME";
    int taken = text[0] == '~';
    if (text[0] == '/')
        return snprintf(path, PATH_MAX, "%s", text) < PATH_MAX ? 0 : -ENAMETOOLONG;
    if (text[0] == '$' && text[1] == '{')
        (void)sscanf(text, "${%127[A-Za-z0-9_]}%n", name, &taken);
    else if (text[0] == '$')
        (void)sscanf(text, "$%127[A-Za-z0-9_]%n", name, &taken);
    return taken > 0 && (text[taken] == '/' || text[taken] == '\0')
               ? substitute(name, text + taken, path)
               : -EINVAL;
}

static char *trim(char *text)
{
    size_t length = strlen(text);
    while (length > 0 && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, " \t");
}

static char *unquote(char *text)
{
    size_t length = strlen(text);
    if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

static bool reject(const struct reader *reader, const char *cause)
{
    console_error(reader->file, "line %u: %s", reader->line_number, cause);
    return false;
}

static bool visit_line(const struct reader *reader, char *line)
{
    char *text = trim(line);
    if (text[0] == '\0' || text[0] == '#')
        return true;
    enum allow_source source = text[0] == '-' ? ALLOW_IF_PRESENT : ALLOW_LISTED;
    text = unquote(trim(text + (source == ALLOW_IF_PRESENT)));
    char path[PATH_MAX];
    int result = expand(text, path);
    if (result == -ENOENT)
        return true;
    if (result < 0)
        return reject(reader, result == -EINVAL ? "a path must start with /, ~/ or $NAME/"
                                                : strerror(-result));
    if (strpbrk(text + 1, "#*$\\\"\r") && access(path, F_OK) < 0)
        return reject(reader, "there is no such path. A line is one path as it is, with no "
                              "pattern, escape or comment, and a variable only at its start");
    return reader->visit(reader->context, path, source);
}

/* Visits each line of an open list, and closes the file. */
static bool visit_file(struct reader *reader, FILE *file)
{
    char *line = NULL;
    size_t room = 0;
    bool ok = true;
    reader->line_number = 0;
    for (ssize_t length; ok && (length = getline(&line, &room, file)) > 0;) {
        size_t mark = strlen(BYTE_ORDER_MARK);
        reader->line_number++;
        ok = strlen(line) < (size_t)length
                 ? reject(reader, "is not plain text; save the file as UTF-8")
                 : visit_line(reader, line + (strncmp(line, BYTE_ORDER_MARK, mark) ? 0 : mark));
    }
    if (ok && ferror(file)) {
        console_error(reader->file, "%s", strerror(errno));
        ok = false;
    }
    free(line);
    fclose(file);
    return ok;
}

/* The list is found relative to the program, so an installation can be moved. If it is missing, the
 * built-in copy is used. */
static bool visit_installed_list(struct reader *reader)
{
    char *self = realpath("/proc/self/exe", NULL);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", self ? dirname(self) : "", installed_allow_list);
    free(self);
    reader->file = path;
    FILE *file = fopen(path, "re");
    bool ok = !file || visit_file(reader, file);
    reader->file = "the built-in list";
    for (size_t i = 0; !file && ok && built_in_allow_list[i]; i++) {
        reader->line_number = (unsigned)i + 1;
        snprintf(path, sizeof path, "%s", built_in_allow_list[i]);
        ok = visit_line(reader, path);
    }
    return ok;
}

static bool visit_users_list(struct reader reader)
{
    char path[PATH_MAX];
    if (substitute("XDG_CONFIG_HOME", "/vofs/allow", path) < 0)
        return true;
    reader.file = path;
    FILE *file = fopen(path, "re");
    if (file)
        return visit_file(&reader, file);
    /* A list that cannot even be seen is no error: after su(1), HOME may be a directory that the
     * user cannot enter. */
    int error = errno;
    if (access(path, F_OK) < 0)
        return true;
    console_error(path, "%s", strerror(error));
    return false;
}

/* Visits one value of --allow. A leading ~ is expanded here, because a shell does not expand it in
 * --allow=~/path. */
static bool visit_option(const struct reader *reader, const char *text)
{
    char path[PATH_MAX];
    char directory[PATH_MAX];
    int result = 0;
    if (text[0] == '\0')
        result = -ENOENT;
    else if (text[0] == '/' || path_within(text, "~"))
        result = expand(text, path);
    else if (!getcwd(directory, sizeof directory))
        result = -errno;
    else if (snprintf(path, sizeof path, "%s/%s", directory, text) >= PATH_MAX)
        result = -ENAMETOOLONG;
    if (result < 0)
        console_error(text[0] ? text : "''", "cannot be allowed: %s", strerror(-result));
    return result == 0 && reader->visit(reader->context, path, ALLOW_BY_OPTION);
}

bool allow_list_visit(const struct buffer *option_values, allow_visitor *visit, void *context)
{
    struct reader reader = {.visit = visit, .context = context};
    for (const char *text = NULL; (text = paths_next(option_values, text));)
        if (!visit_option(&reader, text))
            return false;
    return visit_installed_list(&reader) && visit_users_list(reader);
}
