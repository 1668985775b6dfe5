/* Opening and closing a store together with its backing. */
#include "store/public/image.h"
#include "store/public/lifecycle.h"

int image_open(struct image *image, const char *path, struct env env, enum log_mode mode,
               struct error *error)
{
    image->env = env;
    int result = backing_open_path(path, mode == LOG_READ ? BACKING_READ : BACKING_WRITE,
                                   &image->backing, error);
    if (result != 0)
        return result;
    result = store_open(image->backing, &image->env, mode, &image->store, error);
    if (result != 0)
        image->backing->ops->close(image->backing);
    return result;
}

int image_close(struct image *image, int result)
{
    int closed = store_close(image->store);
    image->backing->ops->close(image->backing);
    return result < 0 ? result : closed;
}
