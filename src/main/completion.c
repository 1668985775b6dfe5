#include "src/main/completion.h"

#include "api/mount_options.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/text.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/reports.h"
#include "src/cli/shell_words.h"
#include "src/main/command_line.h"
#include "src/main/command_table.h"
#include "src/main/helper_mode.h"
#include "src/tree/tree_path.h"
#include "src/tree/views.h"

#include <dirent.h>
#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct completion {
    bool is_for_bash;
    const char *replaced;
    struct shell_words shell_words;
    struct command_line line; /* parsed from all words but the last */
    const struct command *command;
    const char *word; /* the last word, which the cursor is in */
    const char *stem; /* the end of `word` that is being completed */
};

/* Prints the first line of the answer, which completion.h describes. */
static void begin_answer(const struct completion *completion, const char *kind)
{
    fputs(kind, stdout);
    if (!completion->is_for_bash)
        printf("\t%.*s", (int)(completion->stem - completion->word), completion->word);
    putchar('\n');
}

/* Prints one candidate. For bash, prints it only if it matches the stem. */
static void offer(const struct completion *completion, const char *word, const char *meaning)
{
    size_t length = strlen(completion->stem);
    if (!completion->is_for_bash) {
        printf("%s\t%s\n", word, meaning);
        return;
    }
    struct buffer quoted = {0};
    if (strncmp(word, completion->stem, length) == 0 &&
        shell_words_quote_rest(&completion->shell_words, word + length, &quoted) == 0) {
        /* Readline would take a quote at the start of the candidate for the opening quote, so an
         * extra one goes first. */
        char quote = completion->shell_words.quote;
        if (quote && completion->replaced[0] == '\0' && *(const char *)quoted.data == quote)
            putchar(quote);
        printf("%s%s\n", completion->replaced, (const char *)quoted.data);
    }
    buffer_free(&quoted);
}

/* Offers each alternative of a list such as "on|off". */
static void offer_choices(const struct completion *completion, const char *choices)
{
    begin_answer(completion, "words");
    while (*choices != '\0') {
        char choice[32];
        size_t length = strcspn(choices, "|");
        snprintf(choice, sizeof choice, "%.*s", (int)length, choices);
        offer(completion, choice, "");
        choices += length + (choices[length] == '|');
    }
}

static void offer_mount_options(struct completion *completion)
{
    const char *comma = strrchr(completion->stem, ',');
    completion->stem = comma ? comma + 1 : completion->stem;
    const char *equals = strchr(completion->stem, '=');
    if (!equals) {
        begin_answer(completion, "parts");
        for (const struct mount_option *option = mount_options; option->name; option++)
            if (option->meaning)
                offer(completion, option->name, option->meaning);
        return;
    }
    const struct mount_option *option = mount_option_find(completion->stem);
    const char *value = option ? option->value : "";
    completion->stem = equals + 1;
    if (strstr(value, "FILE"))
        begin_answer(completion, "files");
    else
        offer_choices(completion, strchr(value, '|') ? value : "");
}

/* Reads the names from the directory under .vofs. The daemon's reports would also work out the
 * space that each view holds, which can take long. */
static void offer_views(const struct completion *completion, const struct vofs_mount *mount,
                        enum name_kind kind)
{
    char *path = view_directory(mount, kind, "");
    DIR *directory = path ? opendir(path) : NULL;
    free(path);
    if (!directory)
        return;
    for (const struct dirent *entry; (entry = readdir(directory));)
        if (entry->d_name[0] != '.' && text_is_printable(entry->d_name))
            offer(completion, entry->d_name, "");
    closedir(directory);
}

static void offer_shelved(const struct completion *completion, const struct vofs_mount *mount)
{
    json_t *list = list_shelved(mount);
    for (size_t i = 0; i < json_array_size(list); i++)
        offer(completion, text_of(json_array_get(list, i), "name"), "");
    json_decref(list);
}

/* Opens the mount that the command would act on, or returns NULL. */
static struct vofs_mount *open_mount(const struct completion *completion)
{
    const struct command_line *line = &completion->line;
    const char *directory = line->call.options[OPTION_DIRECTORY];
    if (!completion->command || !command_takes(completion->command, OPTION_DIRECTORY))
        return NULL;
    if (!completion->command->is_on_mount && completion->command->operands.first == WORD_FILE &&
        line->words[1])
        return tree_path_open_mount(directory, line->words[1]);
    struct vofs_mount *mount;
    return vofs_mount_open(directory ? directory : ".", &mount) == 0 ? mount : NULL;
}

static void offer_names(const struct completion *completion, enum word_kind kind)
{
    begin_answer(completion, "words");
    struct vofs_mount *mount = kind == WORD_OTHER ? NULL : open_mount(completion);
    if (mount && (kind == WORD_SNAPSHOT || kind == WORD_VIEW))
        offer_views(completion, mount, NAME_OF_SNAPSHOT);
    if (mount && (kind == WORD_TRANSACTION || kind == WORD_VIEW))
        offer_views(completion, mount, NAME_OF_TRANSACTION);
    if (mount && (kind == WORD_SHELVED || kind == WORD_VIEW))
        offer_shelved(completion, mount);
    vofs_mount_close(mount);
}

static void offer_kind(const struct completion *completion, enum word_kind kind)
{
    if (kind == WORD_FILE || kind == WORD_DIRECTORY)
        begin_answer(completion, kind == WORD_FILE ? "files" : "directories");
    else if (kind == WORD_PROGRAM)
        begin_answer(completion, strchr(completion->word, '/') ? "files" : "programs");
    else
        offer_names(completion, kind);
}

static void offer_value(struct completion *completion, enum option_id id)
{
    const struct option_form *form = command_option_form(completion->command, id);
    if (form->kind == WORD_CHOICE)
        offer_choices(completion, form->value);
    else if (form->kind == WORD_MOUNT_OPTIONS)
        offer_mount_options(completion);
    else
        offer_kind(completion, form->kind);
}

static void offer_options(const struct completion *completion)
{
    const struct command *command = completion->command ? completion->command : &no_command;
    begin_answer(completion, "words");
    for (const struct option_use *use = command->options; use->meaning; use++) {
        const struct option_form *form = &option_forms[use->id];
        offer(completion, form->name, use->meaning);
        if (form->letter && helper_mode_keeps_letter(completion->line.helper, form->letter))
            offer(completion, (char[]){'-', form->letter, '\0'}, use->meaning);
    }
}

static void offer_commands(const struct completion *completion)
{
    const struct command_line *line = &completion->line;
    begin_answer(completion, "words");
    for (const struct command *command = commands; command->word; command++) {
        if (line->word_count == 0 && command == command_find_group(command->word))
            offer(completion, command->word, command->subword ? "" : command->summary);
        else if (line->word_count == 1 && command->subword &&
                 strcmp(command->word, line->words[0]) == 0)
            offer(completion, command->subword, command->summary);
    }
}

static void offer_operand(const struct completion *completion)
{
    const struct command *command = completion->command;
    size_t index = completion->line.word_count - (command->subword ? 2 : 1);
    bool is_accepted = index < command->operands.max || command->operands.max == ANY_NUMBER;
    offer_kind(completion, !is_accepted ? WORD_OTHER
                           : index == 0 ? command->operands.first
                                        : command->operands.rest);
}

static void answer(struct completion *completion)
{
    const struct command_line *line = &completion->line;
    const char *word = completion->word;
    bool is_option = word[0] == '-' && !line->is_past_options;
    if (completion->shell_words.is_redirected) {
        offer_kind(completion, WORD_FILE);
    } else if (line->incomplete_option != OPTIONS) {
        offer_value(completion, line->incomplete_option);
    } else if (is_option && strchr(word, '=') && option_find(word) != OPTIONS) {
        completion->stem = strchr(word, '=') + 1;
        offer_value(completion, option_find(word));
    } else if (is_option) {
        offer_options(completion);
    } else if (!completion->command) {
        offer_commands(completion);
    } else {
        offer_operand(completion);
    }
}

static int parse_and_answer(struct completion *completion)
{
    size_t count = completion->shell_words.count - 1;
    char **words = calloc(count + 1, sizeof *words);
    if (!words)
        return -ENOMEM;
    char *word = completion->shell_words.words.data;
    for (size_t i = 0; i < count; i++, word += strlen(word) + 1)
        words[i] = word;
    completion->word = completion->stem = word;
    struct command_line *line = &completion->line;
    int result = count == 0 ? -EINVAL : command_line_parse((int)count, words, line);
    if (result == 0) {
        command_line_convert_help(line);
        completion->command = command_find(line->words[0], line->words[1]);
        answer(completion);
    }
    command_line_free(line);
    free(words);
    return result;
}

enum exit_status complete(const char *shell, const char *text, const char *replaced)
{
    struct completion completion = {.is_for_bash = strcmp(shell, "bash") == 0,
                                    .replaced = replaced};
    int result = shell_words_split(text, &completion.shell_words);
    if (result == 0)
        result = parse_and_answer(&completion);
    buffer_free(&completion.shell_words.words);
    return result < 0 ? STATUS_FAILED : STATUS_DONE;
}
