/* The open files of .vofs. */
#include "base/arith.h"
#include "fuse/control/json_reports.h"

#include <stdlib.h>
#include <string.h>

struct report *report_open(struct daemon *daemon, enum node_kind kind)
{
    struct report *report = calloc(1, sizeof *report);
    if (!report)
        return NULL;
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_INSERT_HEAD(&daemon->reports, report, in_daemon);
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (kind == NODE_QUERY || report_render(daemon, kind, &report->text) == 0)
        return report;
    report_close(daemon, report);
    return NULL;
}

size_t report_read(struct daemon *daemon, const struct report *report, size_t offset, char *bytes,
                   size_t size)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    size_t length = min_u64(size, excess_u64(report->text.length, offset));
    if (length > 0)
        memcpy(bytes, (const char *)report->text.data + offset, length);
    pthread_mutex_unlock(&daemon->notice_mutex);
    return length;
}

void report_replace(struct daemon *daemon, struct report *report, struct buffer *text)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    buffer_free(&report->text);
    report->text = *text;
    pthread_mutex_unlock(&daemon->notice_mutex);
}

void report_close(struct daemon *daemon, struct report *report)
{
    lease_break(daemon, &report->lease);
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_REMOVE(report, in_daemon);
    pthread_mutex_unlock(&daemon->notice_mutex);
    buffer_free(&report->text);
    free(report);
}

void reports_close_all(struct daemon *daemon)
{
    for (struct report *report = LIST_FIRST(&daemon->reports), *next; report; report = next) {
        next = LIST_NEXT(report, in_daemon);
        report_close(daemon, report);
    }
}
