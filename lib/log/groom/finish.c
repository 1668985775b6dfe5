/* The end of writing: all is sealed, and nothing is left where it is weak. */
#include "log/internal.h"

#include <errno.h>

static int close_and_settle(struct log *log)
{
    int result = streams_close(log);
    while (result == 0 && log_is_settling(log))
        result = log_sync(log);
    return result;
}

/* Where it is moved to can turn out weak as well, so the rounds are bounded. */
static int close_in_strength(struct log *log, bool moves_all_weak)
{
    int result = close_and_settle(log);
    for (uint32_t round = 0;
         result == 0 && round < log->size->segments && groom_weak(log, moves_all_weak) > 0; round++)
        result = close_and_settle(log);
    return result < 0 ? result : log->failure ? log_fail(log, log->failure) : close_and_settle(log);
}

int log_wear_out(struct log *log)
{
    int result = close_in_strength(log, true);
    if (result < 0)
        return result;
    log->mode = LOG_READ;
    log_report_wear(log);
    return -EROFS;
}

int log_check_usable(struct log *log)
{
    int result = log_check_writable(log);
    return result == 0 && log_is_half_gone(log) ? log_wear_out(log) : result;
}

int log_finish(struct log *log)
{
    if (log->mode == LOG_READ)
        return 0;
    if (log_check_image(log) < 0 || log->failure)
        return log_fail(log, log->failure);
    int result = close_in_strength(log, false);
    while (result == 0 && log_echo_step(log) > 0)
        continue;
    if (result == 0)
        result = log->failure ? log_fail(log, log->failure) : close_and_settle(log);
    reserve_keep_only_spares(log);
    while (result == 0 && log_trim_step(log))
        continue;
    return result;
}
