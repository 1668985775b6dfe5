#include "src/suggest.h"

#include "base/arith.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum {
    LETTERS_MAX = 32, /* more than any command or option has */
    SHORT_WORD = 4,
    FAR = LETTERS_MAX,
};

/* The closest names so far. */
struct search {
    const char *typed;
    size_t length;
    uint64_t distance;
    char names[200];
};

/* What other tools call things. */
static const struct {
    const char *theirs, *ours;
} synonyms[] = {
    {"transaction", "txn"}, {"check", "fsck"},    {"format", "mkfs"},  {"init", "mkfs"},
    {"resize", "grow"},     {"undo", "rollback"}, {"ls", "list"},      {"rm", "delete"},
    {"remove", "delete"},   {"drop", "delete"},   {"start", "begin"},  {"create", "begin"},
    {"new", "create"},      {"new", "begin"},     {"delete", "abort"}, {"rollback", "abort"},
};

/* How many letters must be added, dropped, replaced or swapped with the next. */
static uint64_t count_edits(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint64_t edits[LETTERS_MAX + 1][LETTERS_MAX + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                edits[i][j] = i + j;
                continue;
            }
            edits[i][j] = min_u64(min_u64(edits[i - 1][j], edits[i][j - 1]) + 1,
                                  edits[i - 1][j - 1] + (tolower((uint8_t)a[i - 1]) != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                edits[i][j] = min_u64(edits[i][j], edits[i - 2][j - 2] + 1);
        }
    }
    return edits[a_length][b_length];
}

/* The word itself comes first, then a synonym, then a slip or the start of the word. */
static uint64_t distance_to(const struct search *search, const char *word)
{
    if (search->length == 0 || search->length > LETTERS_MAX)
        return FAR;
    for (size_t i = 0; i < COUNT_OF(synonyms); i++)
        if (strcmp(search->typed, synonyms[i].theirs) == 0 && strcmp(word, synonyms[i].ours) == 0)
            return 1;
    uint64_t edits = count_edits(search->typed, search->length, word, strnlen(word, LETTERS_MAX));
    if (edits > 0 && strncasecmp(search->typed, word, search->length) == 0)
        return 2;
    return edits <= (search->length <= SHORT_WORD ? 1 : 2) ? 2 * edits : FAR;
}

/* Notes `lead` and `name` as what to type, if `word` is as close as any. */
static void consider(struct search *search, const char *word, const char *lead, const char *name)
{
    uint64_t distance = distance_to(search, word);
    if (distance == FAR || distance > search->distance)
        return;
    size_t used = distance < search->distance ? 0 : strlen(search->names);
    search->distance = distance;
    snprintf(search->names + used, sizeof search->names - used, "%s'%s%s'", used ? " or " : "",
             lead, name);
}

static struct suggestion conclude(const struct search *search)
{
    struct suggestion suggestion = {""};
    if (search->distance < FAR)
        snprintf(suggestion.text, sizeof suggestion.text, "; did you mean %s?", search->names);
    return suggestion;
}

struct suggestion suggest_command(const char *group, const char *typed)
{
    struct search search = {.typed = typed, .length = strlen(typed), .distance = FAR};
    for (const struct command *command = commands; command->word; command++) {
        if (!group && command == command_find_group(command->word))
            consider(&search, command->word, "vofs ", command->word);
        if (command->subword && (!group || strcmp(command->word, group) == 0))
            consider(&search, command->subword, "vofs ", command_name(command).text);
    }
    if (!group) {
        consider(&search, "help", "vofs ", "--help");
        consider(&search, "version", "vofs ", "--version");
    }
    return conclude(&search);
}

struct suggestion suggest_option(const struct command *command, const char *typed)
{
    typed += strspn(typed, "-");
    struct search search = {.typed = typed, .length = strcspn(typed, "="), .distance = FAR};
    for (const struct option_use *use = command->options; use->meaning; use++) {
        const char *name = option_forms[use->id].name;
        consider(&search, name + strlen("--"), "", name);
    }
    return conclude(&search);
}
