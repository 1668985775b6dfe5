#include "stream/receive.h"

#include "stream/frame.h"
#include "stream/record.h"

#include <errno.h>
#include <stdlib.h>

struct stream_receiver {
    struct frame_reader reader;
    struct fs_delta_header header;
    bool has_next; /* the preamble of another stream has been read */
};

struct stream_receiver *stream_receiver_new(struct stream_source source, struct error *error)
{
    struct stream_receiver *receiver = calloc(1, sizeof *receiver);
    if (receiver)
        receiver->reader = (struct frame_reader){.source = source, .error = error};
    return receiver;
}

static int read_preamble(struct stream_receiver *receiver)
{
    int result = frame_read_preamble(&receiver->reader);
    receiver->has_next = result > 0;
    return result < 0 ? result : 0;
}

int stream_next(struct stream_receiver *receiver, struct fs_delta_header *header)
{
    int result = receiver->reader.position == 0 ? read_preamble(receiver) : 0;
    if (result < 0 || !receiver->has_next)
        return result;
    result = record_read_header(&receiver->reader, &receiver->header);
    *header = receiver->header;
    return result < 0 ? result : 1;
}

/* Turns a broken rule of the edits into one of the stream. */
static int explain(struct stream_receiver *receiver, int result, const struct error *cause)
{
    if (result == -EPROTO)
        frame_refuse(&receiver->reader, cause->text);
    else if (result < 0)
        *receiver->reader.error = *cause;
    return result;
}

static void count(const struct stream_source *source, const struct fs_edit *edit)
{
    bool is_file = edit->kind == EDIT_NEW_FILE || edit->kind == EDIT_OLD_FILE;
    if (source->count && (is_file || edit->kind == EDIT_DATA))
        source->count(source->context, is_file, edit->length);
}

/* Reads up to the start of the next stream. Without a build, the edits are dropped. */
static int read_edits(struct stream_receiver *receiver, struct fs_build *build)
{
    struct fs_edit edit;
    char name[FS_NAME_MAX + 1];
    struct error cause = {0};
    int result;
    while ((result = record_read_edit(&receiver->reader, &edit, name)) > 0) {
        if (!build)
            continue;
        if ((result = fs_build_edit(build, &edit, &cause)) < 0)
            return explain(receiver, result, &cause);
        count(&receiver->reader.source, &edit);
    }
    return result < 0 ? result : read_preamble(receiver);
}

int stream_receive(struct stream_receiver *receiver, struct fs *fs)
{
    struct fs_build *build = NULL;
    struct error cause = {0};
    int result = fs_build_begin(fs, &receiver->header, &build, receiver->reader.error);
    if (result == 0)
        result = read_edits(receiver, build);
    if (result == 0)
        result = explain(receiver, fs_build_finish(build, &cause), &cause);
    fs_build_close(build);
    return result;
}

int stream_skip(struct stream_receiver *receiver)
{
    return read_edits(receiver, NULL);
}

void stream_receiver_free(struct stream_receiver *receiver)
{
    if (receiver)
        frame_reader_free(&receiver->reader);
    free(receiver);
}
