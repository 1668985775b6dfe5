/* The command receive. */
#include "stream/receive.h"
#include "base/arith.h"
#include "base/console.h"
#include "src/backup/commands.h"
#include "src/backup/destination.h"
#include "src/cli/output.h"
#include "src/cli/progress.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

/* After a failure, the host gets its space back if so much had been stored. */
#define WORTH_COLLECTING_BYTES (16 * MIB)

struct reception {
    struct destination destination;
    struct stream_receiver *receiver;
    struct fs_delta_header header; /* of the stream at hand */
    struct progress progress;
    uint64_t received; /* streams */
    struct error error;
};

/* Standard input may be shared with a program that has made it nonblocking. */
static ssize_t read_input(void *context, void *bytes, size_t length)
{
    for (;;) {
        ssize_t got = read(STDIN_FILENO, bytes, length);
        if (got >= 0 || (errno != EINTR && errno != EAGAIN))
            return got < 0 ? -errno : got;
        (void)poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, -1);
    }
}

static void count(void *context, uint64_t files, uint64_t bytes)
{
    progress_add(context, (struct amount){files, bytes});
}

/* A snapshot that is there already is passed over, so that a series can be given again whole. */
static int receive_one(struct reception *self)
{
    struct destination *destination = &self->destination;
    self->progress = (struct progress){.verb = "received"};
    int result = stream_receive(self->receiver, destination->fs);
    if (result == -EALREADY) {
        console_error(destination->path, "%s", self->error.text);
        self->error = (struct error){0};
        return stream_skip(self->receiver);
    }
    struct amount done = self->progress.done;
    if (result < 0 && !destination->is_new &&
        done.bytes + done.files * KIB >= WORTH_COLLECTING_BYTES)
        (void)store_gc(destination->store);
    if (result == 0)
        result = destination_keep(destination, &self->error);
    if (result == 0)
        progress_end(&self->progress);
    self->received += result == 0;
    return result;
}

static int receive_all(struct reception *self, const struct call *call, char *last)
{
    int result =
        destination_open(&self->destination, call, self->header.base_name[0] == '\0', &self->error);
    while (result == 0 && (result = receive_one(self)) == 0) {
        snprintf(last, STORE_NAME_MAX + 1, "%s", self->header.snapshot.name);
        if ((result = stream_next(self->receiver, &self->header)) <= 0)
            break;
        result = 0;
    }
    int closed = destination_close(&self->destination);
    return result < 0 ? result : closed;
}

enum exit_status run_receive(const struct call *call)
{
    const char *path = call->operands[0];
    if (isatty(STDIN_FILENO)) {
        console_error("receive", "reads a stream from standard input, which is a terminal; pipe "
                                 "'vofs send SNAPSHOT' to it, or redirect it from a file");
        return STATUS_FAILED;
    }
    struct reception self = {0};
    char last[STORE_NAME_MAX + 1] = "";
    self.receiver =
        stream_receiver_new((struct stream_source){&self.progress, read_input, count}, &self.error);
    int result = self.receiver ? stream_next(self.receiver, &self.header) : -ENOMEM;
    if (result == 0)
        result = error_set(&self.error, -EPROTO, "the stream is empty; has the sender failed?");
    if (result > 0)
        result = receive_all(&self, call, last);
    stream_receiver_free(self.receiver);
    if (result == -ENOSPC && self.destination.is_new)
        error_format(&self.error, "was not made, as its host has too little space");
    else if (result == -ENOSPC)
        error_format(&self.error, "no space left in it or on its host; free some on that disk, or "
                                  "mount it and delete old snapshots, or run 'vofs gc --history'");
    if (result == -EBADMSG && self.error.text[0] == '\0')
        error_format(&self.error,
                     "is damaged; 'vofs fsck' tells where. Or receive a full stream into "
                     "a new image");
    if (result < 0)
        fail(path, &self.error, result);
    if (result < 0 && self.received > 0)
        console_error(path, "has the snapshots up to '%s', and nothing of the next", last);
    return result < 0 || self.received == 0 ? STATUS_FAILED : STATUS_DONE;
}
