#include "src/main/did_you_mean.h"

#include "base/arith.h"
#include "base/edit_distance.h"
#include "src/cli/options.h"
#include "src/main/command_table.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* A search for the names closest to `given`. `names` lists the best so far, and `distance` is their
 * score. */
struct search {
    const char *given;
    size_t length;
    uint64_t distance;
    char names[200];
};

/* The words that other tools use for our commands. */
static const struct {
    const char *theirs, *ours;
} synonyms[] = {
    {"transaction", "txn"}, {"check", "fsck"},    {"format", "mkfs"},   {"track", "init"},
    {"untrack", "deinit"},  {"resize", "grow"},   {"revert", "undo"},   {"ls", "list"},
    {"rm", "delete"},       {"remove", "delete"}, {"drop", "delete"},   {"start", "begin"},
    {"create", "begin"},    {"new", "create"},    {"new", "begin"},     {"delete", "abort"},
    {"rollback", "abort"},  {"merge", "commit"},  {"rebase", "update"}, {"pull", "update"},
    {"recv", "receive"},    {"backup", "send"},
};

/* Scores `word`; lower is closer. An exact match scores 0 and a synonym 1. A prefix or a word
 * within a small edit distance scores more. */
static uint64_t distance_to(const struct search *search, const char *word)
{
    for (size_t i = 0; i < COUNT_OF(synonyms); i++)
        if (strcmp(search->given, synonyms[i].theirs) == 0 && strcmp(word, synonyms[i].ours) == 0)
            return 1;
    return edit_distance(search->given, search->length, word);
}

/* If `word` is at least as close as the best so far, records `lead` followed by `name` as a
 * suggestion. */
static void consider(struct search *search, const char *word, const char *lead, const char *name)
{
    uint64_t distance = distance_to(search, word);
    if (distance == EDIT_DISTANCE_FAR || distance > search->distance)
        return;
    size_t used = distance < search->distance ? 0 : strlen(search->names);
    search->distance = distance;
    snprintf(search->names + used, sizeof search->names - used, "%s'%s%s'", used ? " or " : "",
             lead, name);
}

static struct suggestion format_suggestion(const struct search *search)
{
    struct suggestion suggestion = {""};
    if (search->distance < EDIT_DISTANCE_FAR)
        snprintf(suggestion.text, sizeof suggestion.text, "; did you mean %s?", search->names);
    return suggestion;
}

struct suggestion did_you_mean_command(const char *group, const char *given)
{
    struct search search = {.given = given, .length = strlen(given), .distance = EDIT_DISTANCE_FAR};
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
    return format_suggestion(&search);
}

struct suggestion did_you_mean_option(const struct command *command, const char *given)
{
    given += strspn(given, "-");
    struct search search = {
        .given = given, .length = strcspn(given, "="), .distance = EDIT_DISTANCE_FAR};
    for (const struct option_use *use = command->options; use->meaning; use++) {
        const char *name = option_forms[use->id].name;
        consider(&search, name + strlen("--"), "", name);
    }
    return format_suggestion(&search);
}
