#include "fs/delta/place.h"

#include "base/text.h"
#include "fs/tree/path.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int find_path(const struct op *first, const struct op *second, uint64_t ino,
                     const char *name, struct buffer *path)
{
    char number[24];
    snprintf(number, sizeof number, "#%" PRIu64, ino);
    int result = inode_path(first->fs, first->view, ino, path);
    if (result < 0 && second->view)
        result = inode_path(second->fs, second->view, ino, path);
    if (result < 0)
        result = path_join(path, 0, number);
    if (result == 0 && (name[0] != '\0' || path->length == 0))
        result = path_join(path, 0, name[0] != '\0' ? name : ".");
    return result < 0 ? result : buffer_append(path, "", 1);
}

struct place_text place_text(const struct op *first, const struct op *second, uint64_t ino,
                             const char *name)
{
    struct place_text place = {"a file"};
    struct buffer path = {0};
    char *quoted = NULL;
    size_t length = 0;
    FILE *out =
        find_path(first, second, ino, name, &path) == 0 ? open_memstream(&quoted, &length) : NULL;
    if (out)
        text_put_quoted_for(out, path.data, true);
    if (out && fclose(out) == 0) {
        size_t cut = length < sizeof place.text ? 0 : length + sizeof "..." - sizeof place.text;
        while ((quoted[cut] & 0xC0) == 0x80) /* not within a character */
            cut++;
        snprintf(place.text, sizeof place.text, "%s%s", cut > 0 ? "..." : "", quoted + cut);
    }
    free(quoted);
    buffer_free(&path);
    return place;
}
