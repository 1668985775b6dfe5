/* The inside of the node table, for the files that implement node.h. The functions here need the
 * table's mutex. */
#ifndef VOFS_FUSE_NODES_TABLE_H
#define VOFS_FUSE_NODES_TABLE_H

#include "base/hash.h"
#include "base/pool.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"

enum {
    IS_OPEN = 1,
    IS_ORPHAN = 2,
    IS_UNHASHED = 4, /* an orphan that is no longer found by its ref */
    IS_SHRUNK = 8,
    IS_SIZE_IN_DOUBT = 16,
    IS_NUMBERED = 32, /* its id follows from its inode number */
    IS_UNNAMED = 64,  /* an orphan that has never had a name */
};

_Static_assert(sizeof(struct node) <= 32, "memory per file depends on it");

/* A node outside the live tree. It is listed by view, so that it can be evicted when the view
 * ends. */
struct view_node {
    struct node node;
    struct pool_link in_view;
    uint64_t first_ino; /* see nodes_first_ino() */
};

/* What a node has while it is open. */
struct open_state {
    struct node *node;
    uint32_t opens;
    uint32_t mappable_opens; /* for reading and writing, as a writable shared mapping needs */
    struct range dropped, refetched; /* since the last write; see cache/io.h */
    const struct fs_extent *unanswered;
    LIST_ENTRY(open_state) in_open;
};

enum {
    VIEW_LISTS = 1021
};

struct nodes {
    pthread_mutex_t mutex;
    struct pool pool;
    struct hash by_ref;
    struct node root;
    struct node fixed[NODE_INODE];
    LIST_HEAD(, open_state) open;
    LIST_HEAD(, node_drop) drops;
    _Atomic size_t renumbered; /* how many nodes have another number than their first */
    uint64_t awaited;    /* how many orphans of this generation the kernel should soon forget */
    uint32_t generation; /* rises when nodes_expect_forget() gives up on them */
    /* Lists of the nodes outside the live tree, hashed by view: [0] has files, [1] directories. */
    pool_ref by_view[2][VIEW_LISTS];
};

static inline bool is_same_ref(struct fs_ref a, struct fs_ref b)
{
    return a.ino == b.ino && a.view.number == b.view.number;
}

/* Returns the inode's node, or NULL. */
struct node *node_table_find(struct nodes *nodes, struct fs_ref ref);
/* Returns the id that the kernel knows the node by, or 0 for NULL. */
fuse_ino_t node_table_id_of(const struct node *node);

/* Returns NULL unless there is a node, and it is open. */
struct open_state *node_table_open_state(const struct nodes *nodes, const struct node *node);
/* Marks the node as closed, and frees its state. */
void node_table_end_open(struct nodes *nodes, struct open_state *state);

/* Counts the node as awaited if it is a closed orphan, which the kernel should forget soon. */
void node_table_begin_awaiting(struct nodes *nodes, struct node *node);
/* Takes the node off that count, if it is on it. */
void node_table_end_awaiting(struct nodes *nodes, const struct node *node);

#endif
