#include "src/main/did_you_mean.h"

#include "base/arith.h"
#include "base/slip.h"

#include <stdio.h>
#include <string.h>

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

/* The word itself comes first, then a synonym, then a slip or the start of the word. */
static uint64_t distance_to(const struct search *search, const char *word)
{
    for (size_t i = 0; i < COUNT_OF(synonyms); i++)
        if (strcmp(search->typed, synonyms[i].theirs) == 0 && strcmp(word, synonyms[i].ours) == 0)
            return 1;
    return slip_distance(search->typed, search->length, word);
}

/* Notes `lead` and `name` as what to type, if `word` is as close as any. */
static void consider(struct search *search, const char *word, const char *lead, const char *name)
{
    uint64_t distance = distance_to(search, word);
    if (distance == SLIP_FAR || distance > search->distance)
        return;
    size_t used = distance < search->distance ? 0 : strlen(search->names);
    search->distance = distance;
    snprintf(search->names + used, sizeof search->names - used, "%s'%s%s'", used ? " or " : "",
             lead, name);
}

static struct suggestion conclude(const struct search *search)
{
    struct suggestion suggestion = {""};
    if (search->distance < SLIP_FAR)
        snprintf(suggestion.text, sizeof suggestion.text, "; did you mean %s?", search->names);
    return suggestion;
}

struct suggestion suggest_command(const char *group, const char *typed)
{
    struct search search = {.typed = typed, .length = strlen(typed), .distance = SLIP_FAR};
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
    struct search search = {.typed = typed, .length = strcspn(typed, "="), .distance = SLIP_FAR};
    for (const struct option_use *use = command->options; use->meaning; use++) {
        const char *name = option_forms[use->id].name;
        consider(&search, name + strlen("--"), "", name);
    }
    return conclude(&search);
}
