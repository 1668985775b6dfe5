/* The library's calls on a mount. Each sets an xattr as a command, or uses a file in .vofs. */
#include "api/handle.h"
#include "api/query.h"
#include "base/arith.h"
#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

const char *vofs_version(void)
{
    return PACKAGE_VERSION;
}

/* The daemon checks a name in full. This check only keeps the name from being read as options or a
 * path. */
static int check_name(const char *name)
{
    return name[0] == '\0' || name[0] == '.' || strlen(name) > NAME_MAX || strchr(name, '/')
               ? -EINVAL
               : 0;
}

struct command_text {
    char text[2 * PATH_MAX];
};

static int format_command(const char *name, const char *options, const char *more,
                          struct command_text *command)
{
    int length = snprintf(command->text, sizeof command->text, "%s%s%s", name, options, more);
    return check_name(name) < 0 ? -EINVAL : length < (int)sizeof command->text ? 0 : -ENAMETOOLONG;
}

static int set_command(int fd, const char *attribute, const char *value)
{
    return fsetxattr(fd, attribute, value, strlen(value), 0) < 0 ? -errno : 0;
}

/* Sets the attribute on .vofs to the name followed by both strings of options. A NULL for either
 * stands for an invalid option, and gives -EINVAL. */
static int send_command(const struct vofs_mount *mount, const char *attribute, const char *name,
                        const char *options, const char *more)
{
    struct command_text command;
    int result = options && more ? format_command(name, options, more, &command) : -EINVAL;
    return result < 0 ? result : set_command(mount->control, attribute, command.text);
}

/* Like send_command(), for a command that depends on what a tracked directory holds now. */
static int send_scanned(const struct vofs_mount *mount, const char *attribute, const char *name,
                        const char *options, const char *more)
{
    int result = mount_refresh(mount);
    return result < 0 ? result : send_command(mount, attribute, name, options, more);
}

int vofs_snapshot_create(struct vofs_mount *mount, const char *name)
{
    return send_scanned(mount, "user.vofs.snapshot", name, "", "");
}

int vofs_snapshot_delete(struct vofs_mount *mount, const char *name)
{
    return send_command(mount, "user.vofs.drop", name, "", "");
}

int query_rollback(const struct vofs_mount *mount, const char *point, bool force)
{
    return send_scanned(mount, "user.vofs.rollback", point, force ? "/force" : "", "");
}

int vofs_rollback(struct vofs_mount *mount, const char *point)
{
    return query_rollback(mount, point, false);
}

int query_restore_paths(const struct vofs_mount *mount, const char *ticket)
{
    return set_command(mount->control, "user.vofs.restore-paths", ticket);
}

int vofs_restore(struct vofs_mount *mount, const char *point, const char *path)
{
    struct command_text command;
    int result = path ? format_command(point, "/", path, &command) : -EINVAL;
    if (result < 0 || point[0] == '-')
        return result < 0 ? result : -EINVAL;
    result = mount_refresh(mount);
    return result < 0 ? result : set_command(mount->control, "user.vofs.restore", command.text);
}

/* Returns the command's option for the level, or NULL for a level that a mount does not support. */
static const char *isolation_option(enum vofs_isolation isolation)
{
    return isolation == VOFS_SERIALIZABLE      ? "/isolation=serializable"
           : isolation == VOFS_REPEATABLE_READ ? ""
                                               : NULL;
}

/* Returns the command's option for the flags, or NULL if they are unknown or contradict each
 * other. */
static const char *prefer_option(unsigned flags)
{
    flags &= ~(unsigned)VOFS_COMMIT_FORCE;
    return flags == VOFS_COMMIT_PREFER_TXN    ? "/prefer=txn"
           : flags == VOFS_COMMIT_PREFER_LIVE ? "/prefer=live"
           : flags == 0                       ? ""
                                              : NULL;
}

struct from_option {
    char text[sizeof "/from=" + NAME_MAX];
};

/* Spells the option for a point, or nothing for NULL. Returns 0, or -ENOENT for a text that no
 * point can have. */
static int format_from(const char *point, struct from_option *option)
{
    snprintf(option->text, sizeof option->text, "%s%s", point ? "/from=" : "", point ? point : "");
    return point && check_name(point) < 0 ? -ENOENT : 0;
}

int query_begin(const struct vofs_mount *mount, const char *name, enum vofs_isolation isolation,
                const char *from)
{
    struct from_option option;
    int result = format_from(from, &option);
    return result < 0 ? result
                      : send_scanned(mount, "user.vofs.begin", name, isolation_option(isolation),
                                     option.text);
}

int vofs_txn_begin(struct vofs_mount *mount, const char *name, enum vofs_isolation isolation)
{
    return query_begin(mount, name, isolation, NULL);
}

int vofs_txn_abort(struct vofs_mount *mount, const char *name)
{
    return send_command(mount, "user.vofs.abort", name, "", "");
}

int vofs_txn_reopen(struct vofs_mount *mount, const char *name)
{
    return send_command(mount, "user.vofs.reopen", name, "", "");
}

int vofs_txn_commit(struct vofs_mount *mount, const char *name, unsigned flags)
{
    return send_scanned(mount, "user.vofs.commit", name, prefer_option(flags),
                        flags & VOFS_COMMIT_FORCE ? "/force" : "");
}

int vofs_txn_update(struct vofs_mount *mount, const char *name, unsigned flags)
{
    return send_scanned(mount, "user.vofs.update", name, prefer_option(flags),
                        flags & VOFS_COMMIT_FORCE ? "/force" : "");
}

int query_merge(const struct vofs_mount *mount, bool updates, const char *name, const char *options)
{
    return send_command(mount, updates ? "user.vofs.update" : "user.vofs.commit", name, options,
                        "");
}

int vofs_txn_conflicts(struct vofs_mount *mount, const char *name, unsigned flags,
                       void (*visit)(void *context, const char *path), void *context)
{
    struct command_text command;
    struct buffer paths = {0};
    const char *options = prefer_option(flags);
    int result = options ? format_command(name, options, "", &command) : -EINVAL;
    if (result == 0)
        result = mount_refresh(mount);
    if (result == 0)
        result = query_once(mount, (const char *[]){"conflicts", command.text, NULL}, &paths);
    for (const char *path = paths.data; result == 0 && path && *path; path += strlen(path) + 1)
        visit(context, path);
    buffer_free(&paths);
    return result;
}

int query_lease(int query, const char *name, bool wants_unused_name, enum vofs_isolation isolation,
                const char *from, const char *note)
{
    struct command_text command;
    struct from_option option;
    char options[64 + sizeof option.text];
    int result = format_from(from, &option);
    snprintf(options, sizeof options,
             "%s%s/note=", isolation == VOFS_SERIALIZABLE ? isolation_option(isolation) : "",
             option.text);
    if (result == 0)
        result = format_command(name, options, note, &command);
    const char *words[] = {"lease", command.text, wants_unused_name ? "new" : NULL, NULL};
    return result < 0 ? result : query_ask(query, words, NULL);
}

static int open_file(const struct vofs_mount *mount, const char *name)
{
    int fd = openat(mount->control, name, O_RDONLY | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

/* The kernel locks the target of a setxattr until it returns. This command is slow, so it is set on
 * a file: on .vofs it would hold up all other commands. */
int vofs_gc(struct vofs_mount *mount, unsigned flags)
{
    int fd = flags & ~(unsigned)(VOFS_GC_HISTORY | VOFS_GC_WIPE) ? -EINVAL
                                                                 : open_file(mount, "status.json");
    if (fd < 0)
        return fd;
    int result = set_command(fd, "user.vofs.gc",
                             flags & VOFS_GC_HISTORY ? "history"
                             : flags                 ? "wipe"
                                                     : "");
    close(fd);
    return result;
}

/* Gives the text to the caller if it was read with the result 0, and otherwise frees it. */
static int hand_over(struct buffer *text, int result, char **json)
{
    if (result < 0)
        buffer_free(text);
    else
        *json = text->data;
    return result;
}

static int ask_for_json(const struct vofs_mount *mount, const char *question, const char *argument,
                        char **json)
{
    struct buffer text = {0};
    return hand_over(&text, query_once(mount, (const char *[]){question, argument, NULL}, &text),
                     json);
}

int vofs_history(struct vofs_mount *mount, const char *path, char **json)
{
    int result = mount_refresh(mount);
    return result < 0 ? result : ask_for_json(mount, "history", path, json);
}

int vofs_report(struct vofs_mount *mount, enum vofs_report report, char **json)
{
    static const char *const files[] = {[VOFS_REPORT_STATUS] = "status.json",
                                        [VOFS_REPORT_SNAPSHOTS] = "snapshots.json",
                                        [VOFS_REPORT_TRANSACTIONS] = "txn.json",
                                        [VOFS_REPORT_LOG] = "log.json"};
    if (report == VOFS_REPORT_SHELVED || report == VOFS_REPORT_HEALTH)
        return ask_for_json(mount, report == VOFS_REPORT_SHELVED ? "shelved" : "health", NULL,
                            json);
    int result = mount_refresh(mount);
    if (result < 0)
        return result;
    int fd = (size_t)report < COUNT_OF(files) ? open_file(mount, files[report]) : -EINVAL;
    if (fd < 0)
        return fd;
    struct buffer text = {0};
    result = file_read_text(fd, &text);
    close(fd);
    return hand_over(&text, result, json);
}

int query_open(const struct vofs_mount *mount)
{
    return open_file(mount, "query");
}
