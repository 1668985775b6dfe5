/* The log with the state of all its subsystems, as log_open() allocates it. A test that looks
 * inside the log includes this one header. */
#ifndef VOFS_LOG_OPEN_PARTS_H
#define VOFS_LOG_OPEN_PARTS_H

#include "log/groom/victim.h"
#include "log/groom/wipe.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/label.h"
#include "log/segment/page.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

struct log_parts {
    struct log log; /* must be first; it points to the other members */
    struct segment_table table;
    struct durability durable;
    struct reserve reserve;
    struct stream streams[STREAMS];
    struct metacopies metacopies;
    struct groomer groomer;
    struct wipe wipe;
};

#endif
