/* Sharing the host with the user's other files, after log_share_host().
 *
 * New data leaves a margin of the host's space free: a twentieth, from 32 MiB to 1 GiB. Within the
 * margin the host counts as full, with two exceptions. The image may take again what it has given
 * back, as it could on a host that is really full. And it may take the few segments that every
 * mount opens, as long as half the margin is left. Deleting and grooming ignore the margin. */
#ifndef VOFS_LOG_SEGMENT_HOST_SHARE_H
#define VOFS_LOG_SEGMENT_HOST_SHARE_H

#include "log/state.h"

struct host_share {
    bool is_on;
    uint64_t granted_bytes; /* the host space that the image may have even within the margin */
};

/* Returns whether new data may take the host space of one more segment. */
bool host_share_admits_segment(struct log *log);

#endif
