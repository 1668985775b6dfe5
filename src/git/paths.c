#include "src/git/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *git_path_below(const char *directory, const char *path)
{
    size_t length = strlen(directory);
    if (strcmp(directory, ".") == 0)
        return strcmp(path, ".") == 0 ? "" : path;
    if (strncmp(directory, path, length) != 0)
        return NULL;
    return path[length] == '/' ? path + length + 1 : path[length] == '\0' ? "" : NULL;
}

bool git_has_suffix(const char *text, const char *suffix)
{
    size_t length = strlen(text);
    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

const struct directory_move *git_move_above(const struct buffer *moves, enum fs_side side,
                                            const char *path, bool backward)
{
    const struct directory_move *all = moves->data, *best = NULL;
    size_t best_length = 0;
    for (size_t i = 0; i < moves->length / sizeof *all; i++) {
        const char *end = backward ? all[i].to : all[i].from;
        if (all[i].side == side && git_path_below(end, path) && strlen(end) > best_length) {
            best = &all[i];
            best_length = strlen(end);
        }
    }
    return best;
}

/* Takes out empty, "." and ".." parts. Returns false if the path climbs above its start. */
static bool normalize(char *path)
{
    char *out = path;
    for (const char *part = path; *part;) {
        size_t length = strcspn(part, "/");
        if (length == 2 && part[0] == '.' && part[1] == '.') {
            if (out == path)
                return false;
            while (out > path && *--out != '/')
                continue;
        } else if (length > 1 || (length == 1 && part[0] != '.')) {
            if (out > path)
                *out++ = '/';
            memmove(out, part, length);
            out += length;
        }
        part += length + (part[length] == '/');
    }
    if (out == path)
        *out++ = '.';
    *out = '\0';
    return true;
}

char *git_resolve_path(const char *stored, const char *directory, const char *top,
                       const char *mount_root)
{
    if (stored[0] == '/') {
        const char *inside = git_path_below(top, stored);
        stored = inside ? inside : git_path_below(mount_root, stored);
        directory = ".";
    }
    char *path;
    if (!stored || asprintf(&path, "%s/%s", directory, stored) < 0)
        return NULL;
    if (normalize(path))
        return path;
    free(path);
    return NULL;
}
