/* Ending all writing, at close or when the flash is worn out. Every segment is sealed first, and
 * data is moved out of weak segments. */
#ifndef VOFS_LOG_GROOM_FINISH_H
#define VOFS_LOG_GROOM_FINISH_H

#include "log/state.h"

/* Seals everything, moves what is weak, and then makes the log read-only for lack of good flash.
 * Returns -EROFS, or the error of a failed write. */
int log_wear_out(struct log *log);
/* Returns 0 if the log can be written, and otherwise an error. If less than half of the capacity
 * is left, it calls log_wear_out(). */
int log_check_usable(struct log *log);

#endif
