#include "fuse/control/send_queries.h"

#include "api/send_part.h"
#include "store/public/change_feed.h"
#include "stream/send.h"

#include <errno.h>

int send_begin(struct command_call *call)
{
    struct stream_sender *sender = NULL;
    int result = stream_sender_open(call->daemon->fs, call->words[0], call->words[1], &sender);
    stream_sender_close(atomic_exchange(&call->lease->sender, sender));
    return result < 0
               ? result
               : buffer_append_text(
                     call->answer, store_is_encrypted(call->daemon->store) ? "encrypted" : "plain");
}

/* The sender is taken from the lease meanwhile, since two threads may share a descriptor. */
int send_part(struct command_call *call)
{
    struct buffer *answer = call->answer;
    struct stream_sender *sender = atomic_exchange(&call->lease->sender, NULL);
    struct error error = {0};
    int result = !sender                    ? -EINVAL
                 : buffer_extend(answer, 1) ? stream_sender_next(sender, answer, &error)
                                            : -ENOMEM;
    stream_sender_close(result > 0 ? atomic_exchange(&call->lease->sender, sender) : sender);
    if (result < 0 && error.text[0] == '\0')
        return result;
    *(char *)answer->data = result > 0           ? SEND_MORE
                            : result == 0        ? SEND_LAST
                            : result == -EBADMSG ? SEND_DAMAGED
                                                 : SEND_UNREAD;
    return result < 0 ? buffer_append_text(answer, error.text) : 0;
}
