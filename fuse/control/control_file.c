#include "fuse/control/control_file.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "fuse/call/lease.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"
#include "fuse/queries/json_reports.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct control_file {
    struct buffer text; /* under the mutex */
    struct lease lease;
    LIST_ENTRY(control_file) in_list;
};

struct control_files {
    pthread_mutex_t mutex;
    LIST_HEAD(, control_file) list;
};

struct control_files *control_files_new(void)
{
    struct control_files *files = calloc(1, sizeof *files);
    if (files)
        pthread_mutex_init(&files->mutex, NULL);
    return files;
}

struct control_file *control_file_open(struct daemon *daemon, enum node_kind kind)
{
    struct control_file *file = calloc(1, sizeof *file);
    if (!file)
        return NULL;
    pthread_mutex_lock(&daemon->control_files->mutex);
    LIST_INSERT_HEAD(&daemon->control_files->list, file, in_list);
    pthread_mutex_unlock(&daemon->control_files->mutex);
    lease_open(daemon, &file->lease);
    if (kind == NODE_QUERY || report_render(daemon, kind, &file->text) == 0)
        return file;
    control_file_close(daemon, file);
    return NULL;
}

size_t control_file_read(struct daemon *daemon, const struct control_file *file, size_t offset,
                         char *bytes, size_t size)
{
    pthread_mutex_lock(&daemon->control_files->mutex);
    size_t length = min_u64(size, excess_u64(file->text.length, offset));
    if (length > 0)
        memcpy(bytes, (const char *)file->text.data + offset, length);
    pthread_mutex_unlock(&daemon->control_files->mutex);
    return length;
}

void control_file_replace(struct daemon *daemon, struct control_file *file, struct buffer *text)
{
    pthread_mutex_lock(&daemon->control_files->mutex);
    buffer_free(&file->text);
    file->text = *text;
    pthread_mutex_unlock(&daemon->control_files->mutex);
}

struct lease *control_file_lease(struct control_file *file)
{
    return &file->lease;
}

void control_file_close(struct daemon *daemon, struct control_file *file)
{
    lease_close(daemon, &file->lease);
    pthread_mutex_lock(&daemon->control_files->mutex);
    LIST_REMOVE(file, in_list);
    pthread_mutex_unlock(&daemon->control_files->mutex);
    buffer_free(&file->text);
    free(file);
}

void control_files_free(struct daemon *daemon)
{
    if (!daemon->control_files)
        return;
    for (struct control_file *file = LIST_FIRST(&daemon->control_files->list), *next; file;
         file = next) {
        next = LIST_NEXT(file, in_list);
        control_file_close(daemon, file);
    }
    free(daemon->control_files);
}
