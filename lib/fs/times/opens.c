/* Recording which files programs have opened for reading. */
#include "fs/times/opens.h"
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/types.h"

#include <stdatomic.h>
#include <stdlib.h>

enum {
    OPEN_SLOTS = 1 << 16,
    DIGIT_BITS = 4,
};

/* When each file was last opened for reading, by its number modulo the size. Files that share a
 * slot can only seem to have been opened. */
struct recent_opens {
    struct last_open {
        _Atomic version_t view;
        _Atomic int64_t ns;
        _Atomic int64_t other_ns; /* the last open in any view but that one */
    } slots[OPEN_SLOTS];
    int64_t started_ns;
};

/* A transaction records an open in its read set, under a kind_key(). Chunks and aliases are never
 * listed, so their kinds are free for this. The two values are part of the format. */
static const uint8_t opened = MEMBER_CHUNK, opened_unchanged = MEMBER_ALIAS;

struct recent_opens *recent_opens_new(int64_t now_ns)
{
    struct recent_opens *opens = calloc(1, sizeof *opens);
    if (opens)
        opens->started_ns = now_ns;
    return opens;
}

bool opens_are_known_since(const struct fs *fs, int64_t since_ns)
{
    return !fs->on_switch && fs->recent_opens->started_ns <= since_ns;
}

static void record_recent(struct fs *fs, struct fs_ref file)
{
    struct last_open *last = &fs->recent_opens->slots[file.ino % OPEN_SLOTS];
    int64_t earlier_ns = atomic_exchange(&last->ns, ns_of(fs_now(fs)));
    if (atomic_exchange(&last->view, file.view.number) != file.view.number)
        last->other_ns = earlier_ns;
}

void fs_record_open(struct fs *fs, struct fs_ref file)
{
    if (file.view.number == LIVE_VIEW.number) {
        record_recent(fs, file);
        return;
    }
    struct op op;
    if (op_begin_read(&op, fs, file.view) == 0 && store_base(op.view)) {
        record_recent(fs, file);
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

bool was_opened_elsewhere(const struct fs *fs, struct fs_ref file, int64_t since_ns)
{
    const struct last_open *last = &fs->recent_opens->slots[file.ino % OPEN_SLOTS];
    return (last->view == file.view.number ? last->other_ns : last->ns) > since_ns;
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

/* A read set cannot be listed. An edit is therefore recorded under each prefix of its inode number,
 * and the numbers are found again digit by digit. A prefix has a 1 before its first digit. */
static const uint8_t edited = MEMBER_ORPHAN;

_Static_assert(FS_INO_BITS % DIGIT_BITS == 0, "a number has whole digits");

static bool has_prefix(const struct view *transaction, uint64_t prefix)
{
    struct store_key key = kind_key(prefix, &edited);
    return store_has_read(transaction, &key);
}

void record_live_edit(const struct view *transaction, uint64_t ino)
{
    struct store_key key = kind_key(ino, &opened);
    store_record_use(transaction, &key);
    for (uint64_t prefix = UINT64_C(1) << FS_INO_BITS | ino; prefix != 0; prefix >>= DIGIT_BITS) {
        key = kind_key(prefix, &edited);
        store_record_use(transaction, &key);
    }
}

int visit_live_edits(const struct view *transaction, int (*visit)(void *context, uint64_t ino),
                     void *context)
{
    /* No prefix is 0, so a set that has it is one that claims every key after a crash. */
    if (has_prefix(transaction, 0) || !has_prefix(transaction, 1))
        return 0;
    int result = 0;
    for (uint64_t prefix = 1 << DIGIT_BITS; prefix > 2 && result == 0;) {
        bool is_recorded = has_prefix(transaction, prefix);
        if (is_recorded && prefix >> FS_INO_BITS == 0) {
            prefix <<= DIGIT_BITS;
            continue;
        }
        if (is_recorded)
            result = visit(context, prefix ^ UINT64_C(1) << FS_INO_BITS);
        for (prefix++; prefix % (1 << DIGIT_BITS) == 0;)
            prefix >>= DIGIT_BITS;
    }
    return result;
}
