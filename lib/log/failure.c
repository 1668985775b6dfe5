#include "log/failure.h"

#include "log/state.h"

#include <errno.h>
#include <string.h>

int log_check_writable(const struct log *log)
{
    return log->failure || log->mode == LOG_READ ? -EROFS : 0;
}

bool log_is_writable(const struct log *log)
{
    return log_check_writable(log) == 0;
}

void log_report_wear(struct log *log)
{
    log->is_worn_out = true;
    env_report(log->env, SEVERITY_ERROR,
               "its flash is worn out. The store is now read-only, and all that was "
               "synced is safe. Copy it to a new store, or add blocks with 'vofs grow'");
}

static void report_image_loss(const struct log *log, int loss)
{
    env_report(log->env, SEVERITY_ERROR,
               "the image was %s while it was in use. The store is now read-only, and %s",
               loss == IMAGE_DELETED ? "deleted or replaced" : "overwritten or truncated",
               loss == IMAGE_DELETED
                   ? "its files are lost unless they are copied out before the unmount"
                   : "the file is left as the other program made it");
}

int log_fail(struct log *log, int error)
{
    if (!log->failure && error == MEDIA_WORN_OUT)
        log_report_wear(log);
    else if (is_image_loss(error) && !is_image_loss(log->failure))
        report_image_loss(log, error);
    else if (!log->failure)
        env_report(log->env, SEVERITY_ERROR,
                   "the host failed to write the image (%s). The store is now read-only, and all "
                   "that was synced is safe. Mend the host, then unmount and mount again",
                   strerror(-error));
    log->failure = log->failure && !is_image_loss(error) ? log->failure : error;
    return log->failure == -ENOSPC || log->failure == -EDQUOT ? -ENOSPC : -EIO;
}

int log_abandon_group(struct log *log, int error)
{
    if (!log->failure) {
        env_report(log->env, SEVERITY_ERROR,
                   "data could not be read while it was being copied (%s). The store is now "
                   "read-only, and all that was written before is safe. Unmount and mount again",
                   strerror(-error));
        log->failure = -EIO;
    }
    return -EIO;
}

int log_check_image(struct log *log)
{
    int loss = flash_check_image(log->flash);
    return loss < 0 ? log_fail(log, loss) : 0;
}

int log_add_features(struct log *log, uint64_t features)
{
    if (!log_is_writable(log))
        return -EROFS;
    int result = flash_add_features(log->flash, features);
    return result < 0 ? log_fail(log, result) : 0;
}
