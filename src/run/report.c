#include "src/run/report.h"

#include "base/console.h"
#include "src/tree/differences.h"

#include <errno.h>
#include <jansson.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Returns why the report cannot be written to `path`, or NULL if it can. */
static const char *obstacle(const char *path, const char *image)
{
    struct stat file;
    struct stat of_image;
    char copy[PATH_MAX];
    if (stat(path, &file) < 0) {
        snprintf(copy, sizeof copy, "%s", path);
        bool can_be_made = errno == ENOENT && path[strlen(path) - 1] != '/' &&
                           access(dirname(copy), W_OK | X_OK) == 0;
        return can_be_made ? NULL : strerror(errno);
    }
    if (stat(image, &of_image) == 0 && of_image.st_dev == file.st_dev &&
        of_image.st_ino == file.st_ino)
        return "it is the store's image";
    return S_ISDIR(file.st_mode)    ? strerror(EISDIR)
           : access(path, W_OK) < 0 ? strerror(errno)
                                    : NULL;
}

char *report_prepare(const char *given, const char *image)
{
    if (strcmp(given, "-") == 0)
        return strdup(given);
    char directory[PATH_MAX] = "";
    char *path = NULL;
    bool is_relative = given[0] != '/';
    bool has_path = (!is_relative || getcwd(directory, sizeof directory)) &&
                    asprintf(&path, "%s%s%s", directory, is_relative ? "/" : "", given) >= 0;
    const char *cause = has_path ? obstacle(path, image) : strerror(errno);
    if (!cause)
        return path;
    console_error(given[0] ? given : "''", "cannot take the report: %s", cause);
    if (has_path)
        free(path);
    return NULL;
}

bool report_write(const char *path, const struct run_report *report)
{
    static const char *const outcomes[] = {[OUTCOME_DISCARDED] = "discarded",
                                           [OUTCOME_COMMITTED] = "committed",
                                           [OUTCOME_KEPT] = "kept",
                                           [OUTCOME_SHELVED] = "shelved"};
    json_t *json = json_pack("{ss? ss si so sO}", "name", report->name, "outcome",
                             outcomes[report->outcome], "status", report->status, "changes",
                             differences_json(report->changes), "conflicts", report->conflicts);
    /* If the file is our standard output, as /dev/stdout is, opening it again would truncate what
     * has been printed. */
    struct stat file;
    struct stat output;
    bool is_output =
        strcmp(path, "-") == 0 || (stat(path, &file) == 0 && fstat(STDOUT_FILENO, &output) == 0 &&
                                   file.st_dev == output.st_dev && file.st_ino == output.st_ino);
    FILE *out = !json ? NULL : is_output ? stdout : fopen(path, "we");
    bool is_written = out && json_dumpf(json, out, JSON_INDENT(2)) == 0 && fputc('\n', out) != EOF;
    if (out)
        is_written &= (is_output ? fflush(out) : fclose(out)) == 0;
    if (!is_written)
        console_error(path, "cannot take the report (%s); the run's outcome is '%s'",
                      strerror(errno), outcomes[report->outcome]);
    json_decref(json);
    return is_written;
}
