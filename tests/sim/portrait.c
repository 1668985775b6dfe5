#include "tests/sim/portrait.h"

#include "base/arith.h"
#include "base/crc.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define TEN "0123456789"
#define FIFTY TEN TEN TEN TEN TEN

enum {
    LIVE_SLOT = MODEL_VIEWS,
    UNDO_SLOT,
    BASE_SLOTS = 10, /* added to a transaction's slot to give that of its base */
    UNKNOWN = 99,
    CONTENT_MAX = 1 << 20,
};

enum topic {
    TOPIC_VIEW,    /* kind */
    TOPIC_INODE,   /* mode, links, size */
    TOPIC_TIMES,   /* modified, changed */
    TOPIC_CONTENT, /* length, checksum */
    TOPIC_LISTING, /* a bit for each name */
    TOPIC_NAME,    /* name, inode */
    TOPIC_XATTRS,  /* a bit for each name */
    TOPIC_XATTR,   /* name, length, checksum */
};

struct statement {
    uint64_t words[6]; /* view, inode, topic, and what the topic says */
};

const char *entry_name(uint32_t number)
{
    static const char *const names[ENTRY_NAMES] = {
        "a", "b", "c", "two words", "\xff\n", FIFTY FIFTY FIFTY FIFTY FIFTY "01234"};
    return names[number];
}

const char *xattr_name(uint32_t number)
{
    return number == 0 ? "user.a" : "user.b";
}

const char *view_name(uint32_t slot)
{
    static const char *const names[MODEL_VIEWS] = {"v0", "v1", "v2", "v3", FIFTY FIFTY};
    return names[slot];
}

enum view_kind view_kind_of(enum model_kind kind)
{
    return kind == MODEL_SNAPSHOT  ? VIEW_SNAPSHOT
           : kind == MODEL_SHELVED ? VIEW_SHELVED
                                   : VIEW_TRANSACTION;
}

static uint32_t number_of(const char *name, const char *(*spell)(uint32_t), uint32_t count)
{
    for (uint32_t number = 0; number < count; number++)
        if (strcmp(spell(number), name) == 0)
            return number;
    return UNKNOWN;
}

struct painter {
    struct portrait portrait;
    uint32_t slot;
    struct fs *fs;
    struct view_id view;
};

static void state(struct painter *painter, uint64_t ino, enum topic topic, uint64_t a, uint64_t b,
                  uint64_t c)
{
    struct statement *statement = must_extend(&painter->portrait.statements, sizeof *statement);
    *statement = (struct statement){{painter->slot, ino, topic, a, b, c}};
}

static int compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct statement));
}

static size_t count_of(const struct portrait *portrait)
{
    return portrait->statements.length / sizeof(struct statement);
}

/* Sorts the statements and removes duplicates, since a file with two names is visited twice. */
static struct portrait finish(struct painter *painter)
{
    struct statement *all = painter->portrait.statements.data;
    size_t count = count_of(&painter->portrait);
    size_t kept = 0;
    qsort(all, count, sizeof *all, compare);
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || compare(&all[kept - 1], &all[i]) != 0)
            all[kept++] = all[i];
    painter->portrait.statements.length = kept * sizeof *all;
    return painter->portrait;
}

static void paint_model_file(struct painter *painter, const struct model_tree *tree,
                             const struct model_file *file)
{
    uint64_t ino = file->ino;
    state(painter, ino, TOPIC_INODE, file->mode, model_links(tree, file), model_size(tree, file));
    state(painter, ino, TOPIC_TIMES, (uint64_t)file->modified_ns, (uint64_t)file->changed_ns, 0);
    uint64_t listed = 0;
    for (uint32_t i = 0; i < MODEL_XATTRS; i++) {
        if (file->xattrs[i])
            state(painter, ino, TOPIC_XATTR, i, file->xattrs[i]->length, file->xattrs[i]->crc);
        listed |= (uint64_t)(file->xattrs[i] != NULL) << i;
    }
    state(painter, ino, TOPIC_XATTRS, listed, 0, 0);
    if (!S_ISDIR(file->mode)) {
        state(painter, ino, TOPIC_CONTENT, model_size(tree, file),
              file->content ? file->content->crc : 0, 0);
        return;
    }
    listed = 0;
    for (uint32_t name = 0; name < ENTRY_NAMES; name++) {
        uint64_t child = model_lookup(tree, ino, name);
        if (child != 0)
            state(painter, ino, TOPIC_NAME, name, child, 0);
        listed |= (uint64_t)(child != 0) << name;
    }
    state(painter, ino, TOPIC_LISTING, listed, 0, 0);
}

static void paint_model_tree(struct painter *painter, uint32_t slot, enum view_kind kind,
                             const struct model_tree *tree)
{
    painter->slot = slot;
    state(painter, 0, TOPIC_VIEW, kind, 0, 0);
    for (int i = 0; i < MODEL_FILES; i++)
        if (tree->files[i].ino != 0)
            paint_model_file(painter, tree, &tree->files[i]);
}

/* The last statement says which views there are, so that a missing one is noticed. */
static struct portrait finish_with_views(struct painter *painter, uint64_t slots)
{
    painter->slot = UNKNOWN;
    state(painter, 0, TOPIC_LISTING, slots, 0, 0);
    return finish(painter);
}

struct portrait portrait_of_model(const struct model *model)
{
    struct painter painter = {0};
    uint64_t slots = 1U << LIVE_SLOT | (unsigned)model->has_undo << UNDO_SLOT;
    paint_model_tree(&painter, LIVE_SLOT, VIEW_LIVE, &model->live);
    if (model->has_undo)
        paint_model_tree(&painter, UNDO_SLOT, VIEW_POINT, &model->undo);
    for (uint32_t slot = 0; slot < MODEL_VIEWS; slot++) {
        const struct model_view *view = &model->views[slot];
        if (view->kind == MODEL_UNUSED)
            continue;
        slots |= 1U << slot;
        paint_model_tree(&painter, slot, view_kind_of(view->kind), &view->tree);
        if (view->kind != MODEL_SNAPSHOT)
            paint_model_tree(&painter, BASE_SLOTS + slot, VIEW_BASE, &view->base);
    }
    return finish_with_views(&painter, slots);
}

static bool succeeds(struct painter *painter, int64_t result)
{
    if (result < 0 && painter->portrait.errors++ == 0)
        painter->portrait.first_error = (int)result;
    return result >= 0;
}

static uint64_t nanoseconds(struct timespec time)
{
    return (uint64_t)(time.tv_sec * NS_PER_S + time.tv_nsec);
}

static void paint_xattrs(struct painter *painter, struct fs_ref ref)
{
    struct buffer names = {0};
    struct buffer value = {0};
    uint64_t listed = 0;
    bool complete = succeeds(painter, fs_listxattr(painter->fs, ref, &names));
    for (size_t at = 0; complete && at < names.length;) {
        const char *name = (const char *)names.data + at;
        uint32_t number = number_of(name, xattr_name, MODEL_XATTRS);
        listed |= UINT64_C(1) << number % 64;
        value.length = 0;
        if (succeeds(painter, fs_getxattr(painter->fs, ref, name, &value)))
            state(painter, ref.ino, TOPIC_XATTR, number, value.length,
                  crc32c(0, value.data, (uint32_t)value.length));
        at += strlen(name) + 1;
    }
    if (complete)
        state(painter, ref.ino, TOPIC_XATTRS, listed, 0, 0);
    buffer_free(&names);
    buffer_free(&value);
}

static int list_entry(void *context, const struct fs_dirent *entry)
{
    *(uint64_t *)context |= UINT64_C(1) << number_of(entry->name, entry_name, ENTRY_NAMES) % 64;
    return 0;
}

static void paint_inode(struct painter *painter, const struct fs_attr *attr, int depth)
{
    static uint8_t content[CONTENT_MAX];
    struct fs_ref ref = {painter->view, attr->ino};
    state(painter, ref.ino, TOPIC_INODE, attr->mode, attr->links, attr->size);
    state(painter, ref.ino, TOPIC_TIMES, nanoseconds(attr->modified), nanoseconds(attr->changed),
          0);
    paint_xattrs(painter, ref);
    if (!S_ISDIR(attr->mode)) {
        ssize_t length = fs_read(painter->fs, ref, 0, content, sizeof content);
        if (succeeds(painter, length))
            state(painter, ref.ino, TOPIC_CONTENT, (uint64_t)length,
                  crc32c(0, content, (uint32_t)length), 0);
        return;
    }
    uint64_t listed = 0;
    if (succeeds(painter, fs_readdir(painter->fs, ref, 0, false, list_entry, &listed)))
        state(painter, ref.ino, TOPIC_LISTING, listed, 0, 0);
    for (uint32_t name = 0; name < ENTRY_NAMES && depth < MODEL_FILES; name++) {
        struct fs_attr child;
        int result = fs_lookup(painter->fs, ref, entry_name(name), &child);
        if (result == -ENOENT || !succeeds(painter, result))
            continue;
        state(painter, ref.ino, TOPIC_NAME, name, child.ino, 0);
        paint_inode(painter, &child, depth + 1);
    }
}

static void paint_view(struct painter *painter, const struct view_info *view)
{
    painter->view = view->id;
    state(painter, 0, TOPIC_VIEW, view->kind, 0, 0);
    struct fs_attr root;
    if (succeeds(painter, fs_getattr(painter->fs, (struct fs_ref){view->id, FS_ROOT}, &root)))
        paint_inode(painter, &root, 0);
}

struct portrait portrait_of_fs(struct fs *fs)
{
    struct painter painter = {.fs = fs};
    struct view_info view = {.id = LIVE_VIEW, .kind = VIEW_LIVE};
    struct view_info undo = {0};
    uint64_t slots = 0;
    (void)fs_find_undo(fs, CAUSE_ROLLBACK, &undo);
    do {
        if (view.kind == VIEW_POINT && view.id.number != undo.id.number)
            continue;
        painter.slot = view.kind == VIEW_LIVE    ? LIVE_SLOT
                       : view.kind == VIEW_POINT ? UNDO_SLOT
                                                 : number_of(view.name, view_name, MODEL_VIEWS);
        slots += UINT64_C(1) << painter.slot % 64;
        paint_view(&painter, &view);
        painter.slot += BASE_SLOTS;
        if (view.kind == VIEW_TRANSACTION || view.kind == VIEW_SHELVED)
            paint_view(&painter, &(struct view_info){.id = view.base, .kind = VIEW_BASE});
    } while (fs_next_view(fs, view.id, &view) == 0);
    return finish_with_views(&painter, slots);
}

bool portrait_point_matches(struct fs *fs, const struct view_info *point,
                            const struct model_tree *tree)
{
    struct painter of_store = {.fs = fs, .slot = UNDO_SLOT};
    struct painter of_model = {0};
    paint_view(&of_store, point);
    paint_model_tree(&of_model, UNDO_SLOT, VIEW_POINT, tree);
    struct portrait seen = finish(&of_store);
    struct portrait expected = finish(&of_model);
    bool matches = seen.errors == 0 && portrait_matches(&seen, &expected);
    portrait_free(&seen);
    portrait_free(&expected);
    return matches;
}

void portrait_free(struct portrait *portrait)
{
    buffer_free(&portrait->statements);
}

/* Counts the statements of `a` that `b` lacks, and prints them unless `out` is NULL. */
static size_t count_extra(const struct portrait *a, const struct portrait *b, FILE *out,
                          const char *label)
{
    static const char *const topics[] = {"view",    "inode", "times",  "content",
                                         "listing", "name",  "xattrs", "xattr"};
    const struct statement *all = a->statements.data;
    size_t extra = 0;
    for (size_t i = 0; i < count_of(a) && (out || extra == 0); i++) {
        if (bsearch(&all[i], b->statements.data, count_of(b), sizeof *all, compare))
            continue;
        const uint64_t *words = all[i].words;
        if (extra++ < 20 && out)
            fprintf(out,
                    "  %s: view %" PRIu64 ", inode %" PRIu64 ", %s %" PRIu64 " %" PRIu64 " %" PRIu64
                    "\n",
                    label, words[0], words[1], topics[words[2]], words[3], words[4], words[5]);
    }
    return extra;
}

bool portrait_matches(const struct portrait *seen, const struct portrait *expected)
{
    return (seen->errors > 0 || count_of(seen) == count_of(expected)) &&
           count_extra(seen, expected, NULL, NULL) == 0;
}

void portrait_print_difference(FILE *out, const struct portrait *seen,
                               const struct portrait *expected)
{
    count_extra(seen, expected, out, "only in the store");
    count_extra(expected, seen, out, "only in the model");
}
