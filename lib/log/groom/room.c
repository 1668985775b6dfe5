/* log_make_room(): grooming and syncing until a group fits, while its writer waits. */
#include "log/groom/finish.h"
#include "log/groom/groom.h"
#include "log/groom/victim.h"
#include "log/segment/capacity.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <errno.h>

/* Returns whether not even one segment can be had, and retired blocks are the reason. */
static bool is_worn_down(const struct log *log, uint32_t needed)
{
    return needed == 1 && free_count(log) <= GROOM_RESERVE && !log->reserve->host_is_full &&
           segments_capacity_bytes(log) < segments_new_capacity_bytes(log);
}

/* Grooming also helps on a full host, because a freed segment keeps its host space. In that case
 * new data does not displace metadata copies: their space is promised to it only within the
 * log's capacity, not on the host. */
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
        if (result == 0 && log_has_sync_work(log))
            result = log_sync(log);
        else if (result == 0 && has_segments && need == NEED_DELETE)
            need = NEED_LAST_RESORT; /* the groomer has nothing to use its spare for */
        else if (result == 0 && log->groomer->unreadable_count > 0)
            result = -EIO;
        else if (result == 0)
            result = is_worn_down(log, needed) ? log_wear_out(log) : -ENOSPC;
        if (result < 0)
            return result;
    }
}
