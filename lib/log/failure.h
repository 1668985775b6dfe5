/* Turning the log read-only. After a failed write, the log writes nothing until it is opened
 * again. */
#ifndef VOFS_LOG_FAILURE_H
#define VOFS_LOG_FAILURE_H

#include "log/state.h"

/* Returns 0, or -EROFS if the log has failed or is open only for reading. */
int log_check_writable(const struct log *log);
/* Makes the log read-only and tells the operator why. `error` is the host's error, an image loss
 * or MEDIA_WORN_OUT. The first error is kept, except that an image loss replaces any other.
 * Returns the error to pass up: -ENOSPC if the host was full, and otherwise -EIO. */
int log_fail(struct log *log, int error);
/* Marks the log as worn out and tells the operator. The caller must stop the writes itself. */
void log_report_wear(struct log *log);

#endif
