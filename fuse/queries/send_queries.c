#include "fuse/queries/send_queries.h"

#include "api/send_part.h"
#include "store/public/change_feed.h"
#include "stream/send.h"

#include <errno.h>
#include <stdlib.h>

static uint64_t count_purges(struct store *store)
{
    store_lock_read(store);
    uint64_t count = store_purge_count(store);
    store_unlock_read(store);
    return count;
}

int send_check(struct command_call *call)
{
    return call->lease->purge_count == count_purges(call->daemon->store) ? 0 : -ESTALE;
}

int send_begin(struct command_call *call)
{
    struct stream_sender *sender = NULL;
    call->lease->purge_count = count_purges(call->daemon->store);
    int result = stream_sender_open(call->daemon->fs, call->words[0], call->words[1], &sender);
    stream_sender_close(leases_swap_sender(call->daemon, call->lease->ticket, sender));
    return result < 0
               ? result
               : buffer_append_text(
                     call->answer, store_is_encrypted(call->daemon->store) ? "encrypted" : "plain");
}

/* The sender is taken from the lease meanwhile, since that may be asked again or closed. */
int send_part(struct command_call *call)
{
    struct buffer *answer = call->answer;
    uint64_t ticket = strtoull(call->words[0], NULL, 10);
    struct stream_sender *sender = leases_swap_sender(call->daemon, ticket, NULL);
    struct error error = {0};
    int result = !sender                    ? -EINVAL
                 : buffer_extend(answer, 1) ? stream_sender_next(sender, answer, &error)
                                            : -ENOMEM;
    stream_sender_close(result > 0 ? leases_swap_sender(call->daemon, ticket, sender) : sender);
    if (result < 0 && error.text[0] == '\0')
        return result;
    *(uint8_t *)answer->data = result > 0           ? SEND_MORE
                               : result == 0        ? SEND_LAST
                               : result == -EBADMSG ? SEND_DAMAGED
                                                    : SEND_UNREAD;
    return result < 0 ? buffer_append_text(answer, error.text) : 0;
}
