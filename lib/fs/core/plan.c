/* The text of conflicts and steps. Each is a word of digits, and then its paths. Every word ends in
 * a NUL. */
#include "fs/plan.h"

#include <errno.h>
#include <string.h>

static int append_words(struct buffer *list, const char *const *words, size_t count)
{
    size_t length = list->length;
    for (size_t i = 0; i < count; i++) {
        if (buffer_append_text(list, words[i]) < 0) {
            list->length = length;
            return -ENOMEM;
        }
    }
    return 0;
}

static bool read_words(const struct buffer *list, size_t *cursor, const char **words, size_t count)
{
    size_t at = *cursor;
    for (size_t i = 0; i < count; i++) {
        if (at >= list->length || !memchr((const char *)list->data + at, '\0', list->length - at))
            return false;
        words[i] = (const char *)list->data + at;
        at += strlen(words[i]) + 1;
    }
    *cursor = at;
    return true;
}

static char digit_of(unsigned number)
{
    return (char)('0' + number);
}

static bool is_digit_below(char digit, unsigned limit)
{
    return digit >= '0' && digit < digit_of(limit);
}

const char *fs_conflict_path(const struct fs_conflict *conflict)
{
    const char *const *paths = conflict->paths;
    return paths[SIDE_TRANSACTION][0] ? paths[SIDE_TRANSACTION]
           : paths[SIDE_LIVE][0]      ? paths[SIDE_LIVE]
                                      : paths[SIDE_BASE];
}

int fs_conflict_append(struct buffer *list, const struct fs_conflict *conflict)
{
    const char digits[] = {digit_of(conflict->kind),
                           digit_of(conflict->is_at_one_name),
                           digit_of(conflict->is_moved[SIDE_TRANSACTION]),
                           digit_of(conflict->is_moved[SIDE_LIVE]),
                           digit_of(conflict->is_intact[SIDE_TRANSACTION]),
                           digit_of(conflict->is_intact[SIDE_LIVE]),
                           '\0'};
    const char *words[] = {digits, conflict->paths[SIDE_BASE], conflict->paths[SIDE_TRANSACTION],
                           conflict->paths[SIDE_LIVE]};
    return append_words(list, words, 4);
}

bool fs_conflict_next(const struct buffer *list, size_t *cursor, struct fs_conflict *conflict)
{
    const char *words[4];
    if (!read_words(list, cursor, words, 4) || strlen(words[0]) != 6 ||
        !is_digit_below(words[0][0], CONFLICT_KINDS))
        return false;
    const char *digits = words[0];
    *conflict = (struct fs_conflict){.kind = (enum fs_conflict_kind)(digits[0] - '0'),
                                     .paths = {words[1], words[2], words[3]},
                                     .is_at_one_name = digits[1] == '1',
                                     .is_moved = {false, digits[2] == '1', digits[3] == '1'},
                                     .is_intact = {false, digits[4] == '1', digits[5] == '1'}};
    return true;
}

int fs_step_append(struct buffer *list, const struct fs_step *step)
{
    const char *words[] = {
        (char[]){digit_of(step->verb), digit_of(step->at.side), digit_of(step->from.side), '\0'},
        step->at.path, step->from.path ? step->from.path : ""};
    return append_words(list, words, 3);
}

bool fs_step_next(const struct buffer *list, size_t *cursor, struct fs_step *step)
{
    const char *words[3];
    if (!read_words(list, cursor, words, 3) || !is_digit_below(words[0][0], VERBS) ||
        !is_digit_below(words[0][1], SIDES) || !is_digit_below(words[0][2], SIDES))
        return false;
    *step = (struct fs_step){(enum fs_verb)(words[0][0] - '0'),
                             {(enum fs_side)(words[0][1] - '0'), words[1]},
                             {(enum fs_side)(words[0][2] - '0'), words[2]}};
    return true;
}
