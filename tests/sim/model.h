/* The model: what the tree and its views should be, as plain arrays that are copied whole. It
 * shares no code with the library. A call that fails may leave its tree half changed, so callers
 * work on a copy. */
#ifndef VOFS_TESTS_MODEL_H
#define VOFS_TESTS_MODEL_H

#include "base/buffer.h"

#include <stdbool.h>

enum {
    MODEL_ROOT = 1,
    MODEL_FILES = 48,
    MODEL_NAMES = 96,
    MODEL_XATTRS = 2,
    MODEL_VIEWS = 5,
};

/* A blob never changes, so that copies of a tree can share it. A NULL blob is empty content, or an
 * absent xattr. */
struct blob {
    size_t length;
    uint32_t crc;
    uint8_t bytes[];
};

struct model_file {
    uint64_t ino; /* 0 in a free slot */
    uint32_t mode;
    int64_t modified_ns;
    int64_t changed_ns;
    const struct blob *content;
    const struct blob *xattrs[MODEL_XATTRS];
};

struct model_name {
    uint64_t directory; /* 0 in a free slot */
    uint32_t name;
    uint64_t ino;
};

struct model_tree {
    struct model_file files[MODEL_FILES];
    struct model_name names[MODEL_NAMES];
};

enum model_kind {
    MODEL_UNUSED,
    MODEL_SNAPSHOT,
    MODEL_TRANSACTION,
    MODEL_SHELVED,
};

struct model_view {
    enum model_kind kind;
    struct model_tree tree;
    struct model_tree base; /* of a transaction */
    bool has_moved_base;    /* it was updated, or began on an earlier state */
};

struct model {
    struct model_tree live;
    struct model_view views[MODEL_VIEWS]; /* each is named after its slot */
    bool has_undo;
    struct model_tree undo;
};

/* Copies the bytes to a new blob, which lives until blobs_free() is called on its arena. */
const struct blob *blob_new(struct buffer *arena, const void *bytes, size_t length);
void blobs_free(struct buffer *arena);
/* Whether two blobs, which may be NULL, hold the same bytes. */
bool blobs_are_equal(const struct blob *a, const struct blob *b);

/* Starts a model with an empty top directory and no views. */
void model_init(struct model *model, int64_t now_ns);

/* Returns the file with that inode number, or NULL. */
struct model_file *model_file(struct model_tree *tree, uint64_t ino);
/* Returns the inode number that a name leads to, or 0. */
uint64_t model_lookup(const struct model_tree *tree, uint64_t directory, uint32_t name);
/* Returns the link count that stat must show. */
uint32_t model_links(const struct model_tree *tree, const struct model_file *file);
/* Returns a file's length, or a directory's number of names. */
uint64_t model_size(const struct model_tree *tree, const struct model_file *file);
/* Whether the tree has a directory with that inode number. */
bool model_is_directory(const struct model_tree *tree, uint64_t ino);
/* Returns a directory that has a name for the inode, or 0. */
uint64_t model_parent(const struct model_tree *tree, uint64_t ino);
/* Whether the directory `ino` is `ancestor` or lies below it. */
bool model_lies_within(const struct model_tree *tree, uint64_t ino, uint64_t ancestor);
/* Whether two states of one inode differ in mode, xattrs or, unless it is a directory, content. No
 * two operations share a time, so the mtime tells the content. */
bool model_files_differ(const struct model_file *a, const struct model_file *b);

/* Gives a file or a directory of the tree another inode number. */
void model_renumber(struct model_tree *tree, uint64_t former, uint64_t ino);
/* Points a name at an inode, or with 0 removes it. It changes nothing else. */
void model_set_name(struct model_tree *tree, struct model_name name, uint64_t ino);

/* The calls that change names. Each returns 0, or the negative errno that POSIX asks for. */
int model_create(struct model_tree *tree, struct model_name name, struct model_file file);
int model_link(struct model_tree *tree, struct model_name name, int64_t now_ns);
int model_remove(struct model_tree *tree, struct model_name name, bool is_directory,
                 int64_t now_ns);
int model_rename(struct model_tree *tree, struct model_name from, struct model_name to,
                 unsigned flags, int64_t now_ns);

/* Writes to a file, and sets its length to `size`, which may cut the write short. If `bytes` is
 * NULL, it writes zeros. */
void model_write(struct buffer *arena, struct model_file *file, size_t offset, const void *bytes,
                 size_t length, size_t size);

#endif
