/* Recording which files programs have opened for reading. */
#include "fs/merge/opens.h"
#include "fs/core/op.h"
#include "fs/core/timespec.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/types.h"

#include <stdatomic.h>
#include <stdlib.h>

enum {
    LIVE_OPEN_SLOTS = 1 << 16
};

/* When a file of the live tree was last opened for reading, by inode number modulo the size. */
struct live_opens {
    _Atomic int64_t ns[LIVE_OPEN_SLOTS];
};

/* A transaction records an open in its read set, under a kind_key(). Chunks and aliases are never
 * listed, so their kinds are free for this. The two values are part of the format. */
static const uint8_t opened = MEMBER_CHUNK, opened_unchanged = MEMBER_ALIAS;

struct live_opens *live_opens_new(void)
{
    return calloc(1, sizeof(struct live_opens));
}

void fs_record_open(struct fs *fs, struct fs_ref file)
{
    if (file.view.number == LIVE_VIEW.number) {
        atomic_store_explicit(&fs->live_opens->ns[file.ino % LIVE_OPEN_SLOTS], ns_of(fs_now(fs)),
                              memory_order_relaxed);
        return;
    }
    struct op op;
    if (op_begin_read(&op, fs, file.view) == 0 && store_base(op.view)) {
        struct store_key key = kind_key(file.ino, &opened);
        store_record_use(op.view, &key);
        key = inode_key(file.ino);
        if (store_own_write(op.view, &key) == 0) {
            key = kind_key(file.ino, &opened_unchanged);
            store_record_use(op.view, &key);
        }
    }
    (void)op_end_read(&op, 0);
}

bool was_opened_live(const struct fs *fs, uint64_t ino, int64_t since_ns)
{
    return fs->live_opens->ns[ino % LIVE_OPEN_SLOTS] >= since_ns;
}

bool was_opened(const struct view *transaction, uint64_t ino)
{
    struct store_key key = kind_key(ino, &opened);
    return store_has_read(transaction, &key);
}

bool was_opened_unchanged(const struct view *transaction, uint64_t ino)
{
    struct store_key key = kind_key(ino, &opened_unchanged);
    return store_has_read(transaction, &key);
}
