/* Making room for a group, while its writer waits. */
#include "log/internal.h"

#include <errno.h>

/* Not even one segment can be had, and retirements are to blame. */
static bool is_worn_down(const struct log *log, uint32_t needed)
{
    return needed == 1 && free_count(log) <= GROOM_RESERVE && !log->host_is_full &&
           segments_capacity_bytes(log) < segments_new_capacity_bytes(log);
}

/* Grooming also relieves a full host, as a segment that is freed keeps its host space. But there
 * growth does not get the space of echoes, which only the budget promises to it. */
int log_make_room(struct log *log, const struct log_record *records, size_t count,
                  enum log_need need)
{
    for (bool first = true;; first = false) {
        int result = log_check_usable(log);
        if (result < 0)
            return result;
        uint32_t needed = segments_needed(log, records, count);
        bool has_segments = needed == 0 || free_count(log) >= needed + GROOM_RESERVE;
        if (has_segments && (result = reserve_for_group(log, needed, need)) != -ENOSPC)
            return result;
        if (first)
            groom_retry_unreadable(log);
        bool grooms = has_segments ? pending_count(log) == 0
                                   : free_count(log) + pending_count(log) <= needed + GROOM_RESERVE;
        result = grooms ? groom_for_writer(log, has_segments && need == NEED_GROWTH) : 0;
        if (result == 0 && log_is_settling(log))
            result = log_sync(log);
        else if (result == 0 && has_segments && need == NEED_RELIEF)
            need = NEED_LAST; /* the groomer has no use for its spare */
        else if (result == 0 && log->unreadable_count > 0)
            result = -EIO;
        else if (result == 0)
            result = is_worn_down(log, needed) ? log_wear_out(log) : -ENOSPC;
        if (result < 0)
            return result;
    }
}
