#include "src/confine/ssh_config.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "src/cli/paths.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#define BLANKS " \t\r\n"

struct search {
    struct buffer seen;
    struct buffer *files;
};

static void visit_pattern(struct search *search, const char *pattern);

/* Visits the files of one Include argument. ssh looks for a relative name in one of two
 * directories, depending on where the chain of includes began, so both are tried. */
static void visit_included(struct search *search, const char *name, int length)
{
    static const char *const starts[] = {"~/.ssh/", "/etc/ssh/"};
    bool is_relative = name[0] != '/' && name[0] != '~';
    for (size_t i = 0; i < (is_relative ? COUNT_OF(starts) : 1); i++) {
        char pattern[PATH_MAX];
        snprintf(pattern, sizeof pattern, "%s%.*s", is_relative ? starts[i] : "", length, name);
        visit_pattern(search, pattern);
    }
}

static void visit_line(struct search *search, const char *line)
{
    const char *at = line + strspn(line, BLANKS);
    size_t length = strcspn(at, BLANKS "=");
    if (length != strlen("Include") || strncasecmp(at, "Include", length) != 0)
        return;
    for (at += length; at += strspn(at, BLANKS "=\""), *at != '\0' && *at != '#'; at += length) {
        bool is_quoted = at[-1] == '"';
        length = strcspn(at, is_quoted ? "\"" : BLANKS);
        visit_included(search, at, (int)length);
    }
}

static void visit_file(struct search *search, const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    if (!realpath(name, path) || stat(path, &status) < 0 || !S_ISREG(status.st_mode) ||
        paths_cover(&search->seen, path) || buffer_append_text(&search->seen, path) < 0)
        return;
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    /* A file that ssh would refuse anyway must not become acceptable. */
    if (status.st_uid == 0 && !(status.st_mode & (S_IWGRP | S_IWOTH)))
        (void)buffer_append_text(search->files, path);
    char *line = NULL;
    for (size_t room = 0; getline(&line, &room, file) > 0;)
        visit_line(search, line);
    free(line);
    fclose(file);
}

static void visit_pattern(struct search *search, const char *pattern)
{
    glob_t matches;
    if (glob(pattern, GLOB_TILDE, NULL, &matches) == 0)
        for (size_t i = 0; i < matches.gl_pathc; i++)
            visit_file(search, matches.gl_pathv[i]);
    globfree(&matches);
}

void ssh_config_list(char *const *words, struct buffer *files)
{
    static const char *const usual[] = {"/etc/ssh/ssh_config", "/etc/ssh/*.conf",
                                        "/etc/ssh/ssh_config.d/*", "~/.ssh/config"};
    struct search search = {.files = files};
    for (size_t i = 0; i < COUNT_OF(usual); i++)
        visit_pattern(&search, usual[i]);
    const char *program = basename(words[0]);
    bool is_ssh = !strcmp(program, "ssh") || !strcmp(program, "scp") || !strcmp(program, "sftp");
    for (size_t i = 1; is_ssh && words[i] && words[i + 1]; i++)
        if (strcmp(words[i], "-F") == 0)
            visit_file(&search, words[i + 1]);
    buffer_free(&search.seen);
}

static bool copy_file(const char *from, const char *to)
{
    int in = open(from, O_RDONLY | O_CLOEXEC);
    int out = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    ssize_t sent;
    do
        sent = sendfile(out, in, NULL, MIB);
    while (sent > 0);
    close(in);
    close(out);
    return sent == 0;
}

void ssh_config_mount_copies(const struct buffer *files, const char *scratch)
{
    if (files->length == 0 || mount("vofs", scratch, "tmpfs", 0, NULL) < 0)
        return;
    unsigned count = 0;
    for (const char *file = NULL; (file = paths_next(files, file));) {
        char copy[PATH_MAX];
        snprintf(copy, sizeof copy, "%s/%u", scratch, count++);
        if (copy_file(file, copy) && mount(copy, file, NULL, MS_BIND, NULL) == 0)
            (void)mount(NULL, file, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL);
    }
    umount2(scratch, MNT_DETACH);
}
