#include "registry/registry.h"

#include "base/file.h"
#include "base/path.h"

#include <argz.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* The file has words that each end with a NUL, so a path may have any bytes. After the heading,
 * each entry has its id, its state, its two paths, a word for each identity, and an empty word. */
#define REGISTRY_NAME "registry"
#define REGISTRY_HEADING "vofs registry 1"
#define STATE_READY "ready"
#define STATE_NEW "new"

struct registry_entry *registry_next(const struct registry *registry,
                                     const struct registry_entry *previous)
{
    struct registry_entry *all = registry->entries.data;
    size_t next = previous ? (size_t)(previous - all) + 1 : 0;
    return next < registry->entries.length / sizeof *all ? &all[next] : NULL;
}

struct registry_entry *registry_find_id(const struct registry *registry, const char *id)
{
    struct registry_entry *entry = NULL;
    while ((entry = registry_next(registry, entry)) && strcmp(entry->id.text, id) != 0)
        continue;
    return entry;
}

static void free_entry(struct registry_entry *entry)
{
    free(entry->directory);
    free(entry->store);
    buffer_free(&entry->identities);
}

struct registry_entry *registry_add(struct registry *registry, struct store_id id,
                                    const char *directory, const char *store)
{
    struct registry_entry entry = {
        .id = id, .directory = strdup(directory), .store = strdup(store)};
    struct registry_entry *added =
        entry.directory && entry.store ? buffer_extend(&registry->entries, sizeof entry) : NULL;
    if (added)
        *added = entry;
    else
        free_entry(&entry);
    return added;
}

void registry_remove(struct registry *registry, struct registry_entry *entry)
{
    free_entry(entry);
    buffer_remove(&registry->entries, (size_t)((char *)entry - (char *)registry->entries.data),
                  sizeof *entry);
}

struct identity entry_identity(const struct registry_entry *entry)
{
    const struct identity *all = entry->identities.data;
    return all[entry->identities.length / sizeof *all - 1];
}

int entry_push_identity(struct registry_entry *entry, struct identity identity)
{
    return buffer_append(&entry->identities, &identity, sizeof identity);
}

void entry_remove_identity(struct registry_entry *entry, size_t index)
{
    buffer_remove(&entry->identities, index * sizeof(struct identity), sizeof(struct identity));
}

int entry_set_path(char **member, const char *path)
{
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    free(*member);
    *member = copy;
    return 0;
}

/* Returns the word at `*at` and steps past it, or returns "" at the end. */
static const char *take_word(const struct buffer *words, const char **at)
{
    const char *word = *at;
    if (word)
        *at = argz_next(words->data, words->length, word);
    return word ? word : "";
}

static bool is_path(const char *word)
{
    return word[0] == '/' && strlen(word) < PATH_MAX;
}

static int parse_identity(const char *word, struct registry_entry *entry)
{
    char *rest;
    struct identity identity = {.filesystem = strtoull(word, &rest, 16)};
    identity.ino = strtoull(rest, &rest, 16);
    identity.birth = strtoull(rest, &rest, 16);
    identity.is_mount_point = strtoull(rest, &rest, 16) != 0;
    return *rest == '\0' ? entry_push_identity(entry, identity) : -EBADMSG;
}

static int parse_entry(struct registry *registry, const struct buffer *words, const char **at)
{
    struct store_id id;
    const char *id_word = take_word(words, at);
    const char *state = take_word(words, at);
    const char *directory = take_word(words, at);
    const char *store = take_word(words, at);
    bool is_ready = strcmp(state, STATE_READY) == 0;
    if (!store_id_is_valid(id_word) || (!is_ready && strcmp(state, STATE_NEW) != 0) ||
        !is_path(directory) || !is_path(store))
        return -EBADMSG;
    memcpy(id.text, id_word, sizeof id.text);
    struct registry_entry *entry = registry_add(registry, id, directory, store);
    if (!entry)
        return -ENOMEM;
    entry->is_ready = is_ready;
    int result = 0;
    for (const char *word; result == 0 && *(word = take_word(words, at));)
        result = parse_identity(word, entry);
    return result == 0 && entry->identities.length == 0 ? -EBADMSG : result;
}

static int parse(struct registry *registry, const struct buffer *words)
{
    const char *at = words->data;
    if (words->length == 0 || at[words->length - 1] != '\0' ||
        strcmp(take_word(words, &at), REGISTRY_HEADING) != 0)
        return -EBADMSG;
    int result = 0;
    while (result == 0 && at)
        result = parse_entry(registry, words, &at);
    return result;
}

static int load(struct registry *registry, int home, struct error *error)
{
    struct buffer words = {0};
    int result = file_read_at(home, REGISTRY_NAME, &words);
    if (result == 0)
        result = parse(registry, &words);
    buffer_free(&words);
    if (result == 0 || result == -ENOENT)
        return 0;
    if (result != -EBADMSG)
        return error_set(error, result, "the list of tracked directories in %s cannot be read: %s",
                         path_quoted(registry->home).text, strerror(-result));
    return error_set(error, result,
                     "the list of tracked directories, %s/" REGISTRY_NAME
                     ", is damaged or from a newer vofs. If you delete it, 'vofs init DIR --store "
                     "STORE' gives each directory its history back",
                     path_quoted(registry->home).text);
}

/* As the XDG specification asks, a relative path counts as unset. */
int registry_find_home(char home[PATH_MAX])
{
    const char *data = secure_getenv("XDG_DATA_HOME");
    const char *user = secure_getenv("HOME");
    if (data && data[0] == '/')
        return path_in_directory(home, data, "vofs");
    return user && user[0] == '/' ? path_in_directory(home, user, ".local/share/vofs") : -ENOENT;
}

/* Another user's registry counts as none, so that root does not act on it under sudo. */
int registry_read(struct registry *registry, struct error *error)
{
    *registry = (struct registry){.lock = -1};
    int home = registry_find_home(registry->home) < 0 ? -ENOENT : store_dir_open(registry->home, 0);
    if (home < 0)
        return home == -EMFILE || home == -ENOMEM || home == -EIO ? home : 0;
    int result = load(registry, home, error);
    close(home);
    return result;
}

static int make_directories(char *path)
{
    if (mkdir(path, 0700) == 0 || errno == EEXIST)
        return 0;
    if (errno != ENOENT)
        return -errno;
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        int result = mkdir(path, 0700) < 0 && errno != EEXIST ? -errno : 0;
        *slash = '/';
        if (result < 0)
            return result;
    }
    return mkdir(path, 0700) == 0 || errno == EEXIST ? 0 : -errno;
}

int registry_lock(struct registry *registry, struct error *error)
{
    char resolved[PATH_MAX];
    *registry = (struct registry){.lock = -1};
    if (registry_find_home(registry->home) < 0)
        return error_set(error, -ENOENT,
                         "there is no place for the list of tracked directories; set HOME or "
                         "XDG_DATA_HOME to an absolute path");
    int result = make_directories(registry->home);
    if (result == 0)
        result = realpath(registry->home, resolved) ? store_dir_open(resolved, LOCK_EX) : -errno;
    if (result < 0)
        return error_set(error, result,
                         "the list of tracked directories cannot be kept in %s: %s; XDG_DATA_HOME "
                         "can name another place",
                         path_quoted(registry->home).text,
                         result == -EPERM ? "it is another user's" : strerror(-result));
    memcpy(registry->home, resolved, sizeof resolved);
    registry->lock = result;
    return load(registry, registry->lock, error);
}

static int append_entry(struct buffer *words, const struct registry_entry *entry)
{
    const char *fixed[] = {entry->id.text, entry->is_ready ? STATE_READY : STATE_NEW,
                           entry->directory, entry->store, NULL};
    const struct identity *all = entry->identities.data;
    int result = 0;
    for (const char **word = fixed; *word && result == 0; word++)
        result = buffer_append_text(words, *word);
    for (size_t i = 0; i < entry->identities.length / sizeof *all && result == 0; i++) {
        char word[64];
        snprintf(word, sizeof word, "%" PRIx64 " %" PRIx64 " %" PRIx64 " %d", all[i].filesystem,
                 all[i].ino, all[i].birth, all[i].is_mount_point);
        result = buffer_append_text(words, word);
    }
    return result < 0 ? result : buffer_append_text(words, "");
}

int registry_save(const struct registry *registry, struct error *error)
{
    struct buffer words = {0};
    int result = buffer_append_text(&words, REGISTRY_HEADING);
    for (const struct registry_entry *entry = NULL;
         result == 0 && (entry = registry_next(registry, entry));)
        result = append_entry(&words, entry);
    if (result == 0)
        result = file_replace_at(registry->lock, REGISTRY_NAME, &words);
    buffer_free(&words);
    return result == 0 ? 0
                       : error_set(error, result,
                                   "the list of tracked directories in %s cannot be written: %s",
                                   path_quoted(registry->home).text, strerror(-result));
}

void registry_close(struct registry *registry)
{
    for (struct registry_entry *entry = NULL; (entry = registry_next(registry, entry));)
        free_entry(entry);
    buffer_free(&registry->entries);
    if (registry->lock >= 0)
        close(registry->lock);
    registry->lock = -1;
}
