/* What the command restore prints when the daemon has answered. */
#include "base/console.h"
#include "base/json.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/cli/terminal.h"
#include "src/history/hints.h"
#include "src/history/outside.h"
#include "src/history/restore.h"
#include "src/tree/differences.h"
#include "src/tree/in_use.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    PATHS_ON_TERMINAL = 10
};

struct word {
    char text[512];
};

/* Returns the two texts together as one word for a shell. If they are too long or not printable,
 * the word is `placeholder`. */
static struct word word_of(const char *text, const char *suffix, const char *placeholder)
{
    struct word word = {""};
    char whole[sizeof word.text / 4];
    bool fits = snprintf(whole, sizeof whole, "%s%s", text, suffix) < (int)sizeof whole;
    FILE *out = fits && !text_needs_quotes(whole, true) && whole[0] != '-'
                    ? fmemopen(word.text, sizeof word.text - 1, "w")
                    : NULL;
    if (!out) {
        snprintf(word.text, sizeof word.text, "%s", placeholder);
        return word;
    }
    text_put_word(out, whole);
    fclose(out);
    return word;
}

/* --- Failures --- */

struct culprit {
    const char *path;  /* from the top */
    const char *given; /* the operand that is that path, or else the path again */
    bool is_glob;
};

static struct culprit find_culprit(const struct restore *restore)
{
    const char *path = restore->head[RESTORE_CULPRIT];
    const char *word = NULL;
    for (size_t i = 0; (word = paths_next(&restore->patterns, word)); i++) {
        bool is_culprit = strcmp(word, path) == 0;
        word = paths_next(&restore->patterns, word);
        if (is_culprit)
            return (struct culprit){path, restore->call->operands[i], word[0] != '\0'};
    }
    return (struct culprit){path, path, false};
}

/* Whether the transaction's changes have the path as deleted, or as moved away. */
static bool has_removed(const struct vofs_mount *mount, const char *transaction, const char *path)
{
    struct differences changes;
    bool found = false;
    if (differences_fetch(mount, transaction, NULL, &changes) == 0)
        for (size_t i = 0; i < changes.count && !found; i++)
            found =
                strchr("DR", changes.items[i].letter) && path_within(path, changes.items[i].path);
    differences_free(&changes);
    return found;
}

static void explain_absence_in_transaction(const struct restore *restore, struct culprit culprit)
{
    const char *source = restore->call->options[OPTION_AT];
    struct word name = word_of(source, "", "NAME");
    if (!has_removed(restore->mount, source, culprit.path))
        console_error(culprit.given, "%s in that transaction; see 'vofs diff %s'",
                      culprit.is_glob ? "matches nothing" : "does not exist", name.text);
    else if (restore->transaction[0] != '\0')
        console_error(culprit.given, "has been deleted or moved in that transaction, so there is "
                                     "nothing to copy");
    else if (has_view(restore->mount, NAME_OF_TRANSACTION, source))
        console_error(culprit.given,
                      "has been deleted or moved in that transaction; to do the same in the live "
                      "tree, run: vofs txn commit %s -- %s",
                      name.text, word_of(culprit.given, "", "PATH").text);
    else
        console_error(culprit.given,
                      "has been deleted or moved in that transaction; to do the same in the live "
                      "tree, run 'vofs txn reopen %s', and then: vofs txn commit NAME -- %s",
                      name.text, word_of(culprit.given, "", "PATH").text);
}

static void explain_absence(const struct restore *restore, struct culprit culprit)
{
    const char *cause;
    if (restore->head[RESTORE_IS_FROM_TRANSACTION][0] != '\0') {
        explain_absence_in_transaction(restore, culprit);
        return;
    }
    if (restore->call->options[OPTION_AT])
        cause = culprit.is_glob ? "matches nothing that existed at that point"
                                : "did not exist at that point; see 'vofs history'";
    else if (restore->transaction[0] != '\0')
        cause = culprit.is_glob ? "matches nothing in the transaction or its base"
                                : "is in neither the transaction nor its base";
    else
        cause = culprit.is_glob
                    ? "matches no deleted file in the history; 'vofs log --deleted' lists them"
                    : "is in no restore point or snapshot, as a path from the working directory; "
                      "'vofs log --deleted' lists the deleted files that are";
    console_error(culprit.given, "%s", cause);
}

static void explain_presence(struct culprit culprit)
{
    struct stat status;
    struct word path = word_of(culprit.given, "", "PATH");
    if (lstat(culprit.given, &status) == 0 && S_ISDIR(status.st_mode))
        console_error(
            culprit.given,
            "exists, so nothing was restored. Add --at and a version from 'vofs log' to "
            "make it as it was then, or bring back what was deleted in it with: vofs "
            "restore %s",
            word_of(culprit.given, strrchr(culprit.given, '\0')[-1] == '/' ? "*" : "/*", "'PATH/*'")
                .text);
    else
        console_error(culprit.given,
                      "exists, so nothing was restored. For an earlier version, add --at and one "
                      "of those that this lists: vofs history %s",
                      path.text);
}

static const char *explain_lack_of_space(const struct restore *restore)
{
    if (restore->transaction[0] != '\0')
        return "is not restored, as there is no room for it and for a copy of what it replaces; "
               "'vofs du' shows what holds the space";
    return restore->head[RESTORE_IS_FROM_TRANSACTION][0] != '\0'
               ? "does not fit, as it is copied and the transaction keeps its own; 'vofs du' "
                 "shows what holds the space"
               : "does not fit, as it is copied and the point keeps its own; use 'vofs rollback', "
                 "which needs no space, or delete files or snapshots";
}

enum exit_status restore_explain(const struct restore *restore, int result)
{
    const char *source = restore->call->options[OPTION_AT];
    const char *first = restore->call->operands[0];
    struct culprit culprit = find_culprit(restore);
    switch (-result) {
    case ENODATA:
        explain_absence(restore, culprit);
        break;
    case EEXIST:
        explain_presence(culprit);
        break;
    case ENOTDIR:
        console_error(culprit.given, "has a file where a directory above it was; restore that "
                                     "directory, or move the file away");
        break;
    case EBUSY:
        console_error(first, "was changed while it was being restored; try again");
        break;
    case ENOSPC:
        console_error(first, "%s", explain_lack_of_space(restore));
        break;
    case EALREADY:
        console_error(restore->transaction, "is sealed, as its 'vofs run' is about to commit it or "
                                            "is asking whether to; nothing was restored");
        break;
    case EPROTONOSUPPORT:
        console_error(first, "is not restored, as the store's mirror is too old to keep a copy of "
                             "what that would replace; upgrade vofs there");
        break;
    case ESRCH:
        return explain_transaction_result(restore->mount, restore->transaction, -ENOENT);
    case ETXTBSY:
        return explain_file_in_use(restore->mount, "the path is not restored", "try again", NULL);
    case ENOENT:
    case ERANGE:
    case ENOTUNIQ:
    case EMLINK:
        return explain_view_result(NAME_OF_ANY_VIEW, source ? source : first, result);
    default:
        return fail_on_mount(first, result);
    }
    return STATUS_FAILED;
}

/* --- Successes --- */

struct item {
    const char *path;
    long long source, last_seen;
};

/* Reads the item after `*word`, which is NULL at the start. Returns false at the end. */
static bool next_item(const struct restore *restore, const char **word, struct item *item)
{
    const char *path = paths_next(&restore->items, *word);
    const char *source = path ? paths_next(&restore->items, path) : NULL;
    if (!source || !(*word = paths_next(&restore->items, source)))
        return false;
    *item = (struct item){path[0] != '\0' ? path : ".", strtoll(source, NULL, 10),
                          strtoll(*word, NULL, 10)};
    return true;
}

static enum exit_status print_as_json(const struct restore *restore, json_t *undo)
{
    json_t *paths = json_array();
    struct item item;
    for (const char *word = NULL; next_item(restore, &word, &item);)
        json_array_append_new(paths, json_pack("{so sI}", "path", text_json(item.path), "version",
                                               (json_int_t)item.source));
    return print_json(
        json_pack("{so? so ss?}", "undo_version", undo, "paths", paths, "backup",
                  restore->backup_state != BACKUP_NONE ? restore->backup.text : NULL));
}

static void print_versions_taken(const struct restore *restore)
{
    size_t count = 0;
    struct item item;
    for (const char *word = NULL; next_item(restore, &word, &item);) {
        if (++count > PATHS_ON_TERMINAL && terminal_is_output())
            continue;
        text_put_quoted(stdout, item.path);
        printf(": as it was in version %lld", item.source);
        if (item.last_seen != item.source)
            printf(", before its deletion began; version %lld has what was left at the end",
                   item.last_seen);
        putchar('\n');
    }
    if (count > PATHS_ON_TERMINAL && terminal_is_output())
        printf("and %zu more paths\n", count - PATHS_ON_TERMINAL);
}

static void print_outcome_in_transaction(const struct restore *restore)
{
    const struct call *call = restore->call;
    const char *backup = restore->backup.text;
    bool is_unchanged = restore->items.length > 0 && restore->head[RESTORE_HAS_CHANGED][0] == '\0';
    fputs(is_unchanged ? "nothing to restore in " : "restored in ", stdout);
    text_put_quoted(stdout, restore->transaction);
    if (is_unchanged)
        printf(": it is as in %s already", call->options[OPTION_AT] ? "the source" : "its base");
    if (restore->backup_state != BACKUP_NONE)
        printf("; what that replaced is %s as %s. To get it back, run: vofs restore %s --at %s",
               restore->backup_state == BACKUP_SHELVED ? "shelved" : "kept open", backup,
               call->operand_count == 1 ? word_of(call->operands[0], "", "PATH").text : "PATH",
               backup);
    if (restore->backup_state != BACKUP_NONE && call->options[OPTION_DIRECTORY])
        printf(" -C %s", word_of(call->options[OPTION_DIRECTORY], "", "DIR").text);
    putchar('\n');
}

enum exit_status restore_report(const struct restore *restore)
{
    bool is_inside = restore->transaction[0] != '\0';
    json_t *undo = is_inside ? NULL : undo_version(restore->mount, "restore");
    outside_tell_spared(restore->mount, undo);
    if (restore->call->options[OPTION_JSON])
        return print_as_json(restore, undo);
    if (is_inside)
        print_outcome_in_transaction(restore);
    else if (!restore->call->options[OPTION_AT])
        print_versions_taken(restore);
    print_undo_hint(restore->mount, "restored", undo);
    json_decref(undo);
    return STATUS_DONE;
}
