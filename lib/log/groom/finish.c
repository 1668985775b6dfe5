#include "log/groom/finish.h"

#include "log/failure.h"
#include "log/groom/groom.h"
#include "log/segment/capacity.h"
#include "log/segment/reserve.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <errno.h>

static int close_and_sync(struct log *log)
{
    int result = streams_close(log);
    while (result == 0 && log_has_sync_work(log))
        result = log_sync(log);
    return result;
}

/* Seals everything, and moves data out of weak segments. The segment that receives the data can
 * turn out weak too, so the number of rounds is limited. */
static int close_and_move_weak(struct log *log, bool moves_all_weak)
{
    int result = close_and_sync(log);
    for (uint32_t round = 0;
         result == 0 && round < log->size->segments && groom_weak(log, moves_all_weak) > 0; round++)
        result = close_and_sync(log);
    return result < 0 ? result : log->failure ? log_fail(log, log->failure) : close_and_sync(log);
}

int log_wear_out(struct log *log)
{
    int result = close_and_move_weak(log, true);
    if (result < 0)
        return result;
    log->mode = LOG_READ;
    log_report_wear(log);
    return -EROFS;
}

int log_check_usable(struct log *log)
{
    int result = log_check_writable(log);
    return result == 0 && capacity_is_half_gone(log) ? log_wear_out(log) : result;
}

int log_finish(struct log *log)
{
    if (log->mode == LOG_READ)
        return 0;
    if (log_check_image(log) < 0 || log->failure)
        return log_fail(log, log->failure);
    int result = close_and_move_weak(log, false);
    while (result == 0 && log_metacopy_step(log) > 0)
        continue;
    if (result == 0)
        result = log->failure ? log_fail(log, log->failure) : close_and_sync(log);
    reserve_keep_only_spares(log);
    while (result == 0 && log_trim_step(log))
        continue;
    return result;
}
