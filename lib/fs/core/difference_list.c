/* The text of a list of differences. Each is a word with its letter and any details, its path, and
 * for a move the new path. A NUL follows each of these. */
#include "fs/diff.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int fs_difference_append(struct buffer *list, const struct fs_difference *difference)
{
    const struct fs_file_state *old = &difference->old;
    const struct fs_file_state *new = &difference->new;
    char word[128] = {difference->letter};
    if (old->ino != 0 || new->ino != 0)
        snprintf(word + 1, sizeof word - 1,
                 " %" PRIx64 " %" PRIx64 " %" PRIx32 " %" PRIx64 " %" PRIx64 " %" PRIx32 " %x",
                 old->ino, old->size, old->mode, new->ino, new->size, new->mode,
                 difference->aspects);
    int result = buffer_append_text(list, word);
    if (result == 0)
        result = buffer_append_text(list, difference->path);
    return result < 0 || !difference->new_path ? result
                                               : buffer_append_text(list, difference->new_path);
}

/* Returns NULL if no whole word is left. */
static const char *next_word(const struct buffer *list, size_t *cursor)
{
    const char *word = *cursor < list->length ? (const char *)list->data + *cursor : NULL;
    const char *end = word ? memchr(word, '\0', list->length - *cursor) : NULL;
    if (!end)
        return NULL;
    *cursor += (size_t)(end + 1 - word);
    return word;
}

static uint64_t next_number(const char **text)
{
    char *end;
    uint64_t number = strtoull(*text, &end, 16);
    *text = end;
    return number;
}

static struct fs_file_state next_state(const char **text)
{
    struct fs_file_state state = {.ino = next_number(text)};
    state.size = next_number(text);
    state.mode = (uint32_t)next_number(text);
    return state;
}

bool fs_difference_next(const struct buffer *list, size_t *cursor, struct fs_difference *difference)
{
    const char *word = next_word(list, cursor);
    if (!word || word[0] == '\0')
        return false;
    *difference = (struct fs_difference){.letter = *word++, .path = next_word(list, cursor)};
    difference->new_path = difference->letter == 'R' ? next_word(list, cursor) : NULL;
    difference->old = next_state(&word);
    difference->new = next_state(&word);
    difference->aspects = (unsigned)next_number(&word);
    return difference->path && (difference->new_path || difference->letter != 'R');
}

int fs_differences_parse(const struct buffer *list, size_t cursor, struct buffer *array)
{
    for (struct fs_difference difference; fs_difference_next(list, &cursor, &difference);)
        if (buffer_append(array, &difference, sizeof difference) < 0)
            return -ENOMEM;
    return 0;
}

static bool is_gits_index(const char *path)
{
    const char *name = strrchr(path, '/');
    return name && strcmp(name, "/index") == 0 &&
           (strncmp(path, ".git/", strlen(".git/")) == 0 || strstr(path, "/.git/"));
}

bool fs_difference_is_noise(const struct fs_difference *difference)
{
    return difference->letter == 'M' &&
           (difference->aspects == DIFFERS_IN_MTIME || is_gits_index(difference->path));
}
