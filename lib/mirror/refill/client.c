#include "mirror/refill_client.h"

#include "mirror/refill/refill.h"

#include <inttypes.h>

struct borrower {
    const struct env *env;
    const struct mirror_config *config;
    struct link link;
    struct buffer questions;
    size_t heard; /* bytes of the inbox */
    int64_t patience_ns;
};

static bool await_socket(void *context, struct pollfd event)
{
    const struct borrower *borrower = context;
    int ready;
    do
        ready =
            poll(&event, 1, (int)min_u64((uint64_t)borrower->patience_ns / NS_PER_MS, INT32_MAX));
    while (ready < 0 && errno == EINTR);
    return ready > 0;
}

static int dial(struct borrower *borrower, struct error *error)
{
    struct addrinfo *list;
    int result = address_resolve(&borrower->config->address, &list, error);
    if (result < 0)
        return result;
    result = link_dial(&borrower->link, list, borrower->config->key, borrower->env, await_socket,
                       borrower);
    freeaddrinfo(list);
    return result;
}

static int say(void *context, const struct message *message, struct error *error)
{
    struct borrower *borrower = context;
    int result = borrower->link.fd < 0 ? dial(borrower, error) : 0;
    return result == 0 && message_append(&borrower->questions, message) < 0 ? -ENOMEM : result;
}

static int exchange(struct borrower *borrower, struct error *error)
{
    struct link *link = &borrower->link;
    int result = 0;
    if (link->channel.stage == CHANNEL_OPEN) {
        result = channel_send(&link->channel, borrower->questions.data, borrower->questions.length);
        borrower->questions.length = 0;
        borrower->patience_ns = borrower->config->timeout_ns + MIRROR_GREETING_NS;
    }
    if (result == 0)
        result = link_flush(link);
    if (result == 0 && !await_socket(borrower, link_events(link)))
        result = -ETIMEDOUT;
    return result < 0 ? result : link_receive(link, error);
}

static int hear(void *context, struct message *message, struct error *error)
{
    struct borrower *borrower = context;
    struct buffer *inbox = &borrower->link.channel.inbox;
    for (;;) {
        int result = message_next(inbox, &borrower->heard, message);
        if (result > 0 && message->type != MESSAGE_ACK)
            return 0;
        if (result == 0) {
            if (borrower->heard > 0)
                buffer_remove(inbox, 0, borrower->heard);
            borrower->heard = 0;
            result = exchange(borrower, error);
        }
        if (result < 0)
            return result;
    }
}

/* A promotion gives up what only the store has, so it is not advised for trouble that passes. */
static const char *advise(int result)
{
    return result == -EPERM || result == -ENODATA || result == MEDIA_WORN_OUT
               ? "If that has a copy of this store and no source, 'vofs mirror promote' has it "
                 "take over"
               : "Mount again when that is mended";
}

int mirror_refill(struct backing *backing, const struct env *env,
                  const struct mirror_config *config, struct error *error)
{
    struct borrower borrower = {env, config, .link.fd = -1, .patience_ns = config->timeout_ns};
    struct refilled refilled;
    struct error cause = {0};
    int result = refill(backing, env, &(struct lender){&borrower, say, hear}, &refilled, &cause);
    link_close(&borrower.link);
    buffer_free(&borrower.questions);
    if (result < 0)
        return error_set(
            error, result,
            "is damaged, and has lost records, which cannot be fetched from the mirror "
            "at %s:%s: %s. %s; 'vofs export' and 'vofs mount -o salvage' show what is "
            "left here",
            config->address.host, config->address.port, error_text(&cause, result), advise(result));
    env_report(env, SEVERITY_NOTICE, "has fetched %" PRIu64 " records from its mirror%s",
               refilled.records,
               refilled.may_lack_end
                   ? ". If it was last in use without the mirror, its last changes may be missing"
                   : "");
    return 0;
}
