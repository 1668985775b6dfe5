#include "src/main/help.h"

#include "api/mount_options.h"
#include "base/arith.h"
#include "src/cli/options.h"
#include "src/main/command_table.h"
#include "src/main/helper_mode.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum {
    COLUMNS = 80,
    SYNOPSIS_INDENT = 10,
    MEANING_COLUMN = 26,
};

/* The commands that the overview leads with, in its order. It lists all others by name alone. */
static const struct {
    const char *word, *purpose;
} everyday[] = {
    {"run", "run a command, and commit its changes; --ask shows them first"},
    {"diff", "show the changes in a transaction, or since a point in time"},
    {"log", "list the steps that have changed the tree"},
    {"show", "show what one step changed"},
    {"undo", "take back the latest step, or any other"},
    {"restore", "bring back a file or a directory"},
    {"status", "show open transactions, the last steps and the space"},
    {"snapshot", "keep the tree under a name"},
    {"txn", "work on the side"},
};

/* Returns the length of the next part of a synopsis that must stay on one line. A line may break
 * only before a bracket or a bar that is outside all brackets. */
static size_t piece_length(const char *synopsis)
{
    size_t length = 0;
    for (int depth = 0; synopsis[length] != '\0'; length++) {
        const char *at = synopsis + length;
        if (depth == 0 && at[0] == ' ' && (at[1] == '[' || at[1] == '|'))
            break;
        depth += (at[0] == '[') - (at[0] == ']');
    }
    return length;
}

static void put_synopsis(FILE *out, const char *lead, const struct command *command,
                         const struct helper_mode *helper)
{
    const char *rest = helper && helper->synopsis ? helper->synopsis : command->synopsis;
    int column = helper
                     ? fprintf(out, "%s%s", lead, helper->program)
                     : fprintf(out, "%svofs %s%s", lead, command->is_on_mount ? "[-C PATH] " : "",
                               command_name(command).text);
    while (*rest != '\0') {
        int length = (int)piece_length(rest);
        if (column + 1 + length > COLUMNS)
            column = fprintf(out, "\n%*s", SYNOPSIS_INDENT - 1, "") - 1;
        column += fprintf(out, " %.*s", length, rest);
        rest += length + (rest[length] == ' ');
    }
    fputc('\n', out);
}

/* Prints an option's description in its column, on a line that has `column` characters so far.
 * Starts a new line if there is no room. */
static void put_meaning(FILE *out, int column, const char *meaning)
{
    if (column + 2 > MEANING_COLUMN) {
        fputc('\n', out);
        column = 0;
    }
    fprintf(out, "%*s%s\n", MEANING_COLUMN - column, "", meaning);
}

static void put_options(FILE *out, const struct command *command, const struct helper_mode *helper)
{
    fputs("\noptions:\n", out);
    for (size_t i = 0; helper && helper->help[i].letters; i++)
        put_meaning(out, fprintf(out, "  %s", helper->help[i].letters), helper->help[i].meaning);
    for (const struct option_use *use = command->options; use->meaning; use++) {
        const struct option_form *form = command_option_form(command, use->id);
        int column = fprintf(out, "  ");
        if (form->letter && helper_mode_keeps_letter(helper, form->letter))
            column += fprintf(out, "-%c, ", form->letter);
        column += fprintf(out, "%s%s%s", form->name, form->value ? " " : "",
                          form->value ? form->value : "");
        put_meaning(out, column, use->meaning);
    }
    if (!command_takes(command, OPTION_OPTIONS))
        return;
    fputs("\nmount options:\n", out);
    for (const struct mount_option *option = mount_options; option->name; option++)
        if (option->meaning)
            put_meaning(out, fprintf(out, "  %s%s", option->name, option->value), option->meaning);
}

struct subwords {
    char text[COLUMNS];
};

/* Returns `lead` and then the second words of the group that begins at this row, with bars between
 * them. Returns "" for a command of one word. */
static struct subwords subwords_of(const struct command *group, const char *lead)
{
    struct subwords subwords = {""};
    for (const struct command *command = group;
         command->subword && strcmp(command->word, group->word) == 0; command++) {
        size_t length = strlen(subwords.text);
        snprintf(subwords.text + length, sizeof subwords.text - length, "%s%s",
                 command == group ? lead : "|", command->subword);
    }
    return subwords;
}

static bool is_everyday(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(everyday); i++)
        if (strcmp(everyday[i].word, word) == 0)
            return true;
    return false;
}

static void put_other_commands(FILE *out)
{
    size_t column = COLUMNS;
    const char *comma = "";
    for (const struct command *command = commands; command->word; command++) {
        if (command != command_find_group(command->word) || is_everyday(command->word))
            continue;
        struct subwords subwords = subwords_of(command, " ");
        size_t width = strlen(" ,") + strlen(command->word) + strlen(subwords.text);
        bool fits = column + width <= COLUMNS;
        fprintf(out, "%s%s %s%s", comma, fits ? "" : "\n ", command->word, subwords.text);
        column = (fits ? column : 1) + width;
        comma = ",";
    }
    fputc('\n', out);
}

void help_overview(FILE *out)
{
    fputs("usage: vofs [-C PATH] COMMAND [ARGUMENT]...\n\neveryday commands:\n", out);
    for (size_t i = 0; i < COUNT_OF(everyday); i++) {
        const struct command *command = command_find_group(everyday[i].word);
        if (command)
            fprintf(out, "  %-10s%s%s\n", command->word, everyday[i].purpose,
                    subwords_of(command, ": ").text);
    }
    fputs("\nother commands:", out);
    put_other_commands(out);
    fputs("\nexample:\n"
          "  vofs init project && vofs -C project snapshot create first\n\n"
          "A command acts on the tree that holds the working directory, or the PATH of -C.\n"
          "For more, see 'vofs help COMMAND', 'vofs help all' and 'man vofs'.\n",
          out);
}

void help_list(FILE *out, const char *first)
{
    fputs("usage:\n", out);
    for (const struct command *command = commands; command->word; command++) {
        if (first && strcmp(command->word, first) != 0)
            continue;
        put_synopsis(out, "  ", command, NULL);
        fprintf(out, "      %s\n", command->summary);
    }
    if (first)
        fputs("\nexamples:\n", out);
    else
        put_options(out, &no_command, NULL);
    for (const struct command *command = commands; first && command->word; command++)
        if (strcmp(command->word, first) == 0)
            fprintf(out, "  %s\n", command->example);
    fprintf(out, "\n'vofs %s%sCOMMAND --help' tells more, and 'man vofs' all.\n",
            first ? first : "", first ? " " : "");
}

void help_usage(FILE *out, const struct command *command, const struct helper_mode *helper)
{
    put_synopsis(out, "usage: ", command, helper);
    fprintf(out, "'%s%s --help' tells more.\n", helper ? "" : "vofs ",
            helper ? helper->program : command_name(command).text);
}

void help_command(FILE *out, const struct command *command, const struct helper_mode *helper)
{
    put_synopsis(out, "usage: ", command, helper);
    fprintf(out, "\n%s\n", command->summary);
    put_options(out, command, helper);
    fprintf(out, "\nexample:\n  %s\n\n'man %s' tells more.\n",
            helper ? helper->example : command->example, helper ? helper->program : "vofs");
}
