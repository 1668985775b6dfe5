/* Paths as text. Nothing here looks at the filesystem. */
#ifndef VOFS_BASE_PATH_H
#define VOFS_BASE_PATH_H

#include <limits.h>
#include <stdbool.h>

/* If `path` is `top` or lies below it, returns the part of `path` after `top`, such as "" or
 * "/a/b". Otherwise returns NULL. Neither argument may end in a slash, unless it is "/". */
const char *path_within(const char *path, const char *top);

/* Puts the path of a name in a directory into `path`, which overlaps neither. Returns 0 or
 * -ENAMETOOLONG. */
int path_in_directory(char path[PATH_MAX], const char *directory, const char *name);

/* Cuts the last name off an absolute path. Returns false for "/", which stays as it is. */
bool path_go_up(char *path);

/* A path for a message. One that is too long is cut short. */
struct path_text {
    char text[PATH_MAX];
};
/* Spells a path for a sentence, as text_put_quoted() does on a terminal. */
struct path_text path_quoted(const char *path);
/* Spells a path for a suggested command, so that a shell reads it as one word. */
struct path_text path_as_word(const char *path);

#endif
