/* The state of a wipe. log/log.h has its contract.
 *
 * It grooms in rounds, since erasing some records makes others dead:
 * 1. the dead values;
 * 2. the tombstones that hid them, which have their names;
 * 3. the metadata copies of the segments that the first two rounds have freed.
 *
 * A round takes the segments that have dead bytes as it begins, so writers cannot keep it from
 * ending. After the last, the old bytes are only in pages that are not in use. Such a page comes
 * into use only by being written, so the *sweep* can then wipe the rows one at a time. */
#ifndef VOFS_LOG_GROOM_WIPE_H
#define VOFS_LOG_GROOM_WIPE_H

#include "log/state.h"

struct wipe {
    bool is_running;
    uint32_t rounds; /* that have begun */
    struct log_groom_pass pass;
    uint32_t chosen; /* segments, in all those rounds */
    bool is_sweeping;
    uint32_t next_row; /* of the sweep */
    struct log_wipe_status status;
};

#endif
