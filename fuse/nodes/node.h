/* Nodes: what the kernel knows by id. Its caches belong to a node, so each view has its own.
 * The calls take the table's mutex themselves. */
#ifndef VOFS_FUSE_NODES_NODE_H
#define VOFS_FUSE_NODES_NODE_H

#include "base/hash.h"
#include "fs/fs.h"
#include "fuse/kernel/range.h"

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <sys/queue.h>

enum node_kind {
    NODE_CONTROL, /* .vofs */
    NODE_SNAPSHOTS,
    NODE_TRANSACTIONS,
    NODE_VERSIONS,
    NODE_STATUS_REPORT,
    NODE_SNAPSHOTS_REPORT,
    NODE_TRANSACTIONS_REPORT,
    NODE_LOG_REPORT,
    NODE_QUERY,
    NODE_PRIVATE, /* see private.h; it is not in .vofs */
    NODE_INODE,   /* the kinds before this have one node each, which lasts as long as the table */
};

/* The kernel may know every file, so this has only what a closed one needs. */
struct node {
    /* These three never change. */
    struct fs_ref ref;
    uint8_t kind; /* enum node_kind */
    bool is_directory;

    _Atomic bool was_cached;
    uint8_t flags;
    uint32_t lookups; /* once at its maximum it stays there, and the node with it */
    pool_ref next_in_bucket;
    union {
        pool_ref use;     /* while it is open */
        uint32_t awaited; /* else, of an orphan: the round in which its forget is expected */
    };
};

/* A drop of pages that is under way. */
struct node_drop {
    struct fs_ref ref;
    struct range range;
    LIST_ENTRY(node_drop) in_drops;
};

enum {
    MORTAL_LISTS = 1021
};

struct nodes {
    pthread_mutex_t mutex;
    struct pool pool;
    struct hash by_ref;
    struct node root;
    struct node fixed[NODE_INODE];
    LIST_HEAD(, node_use) open;
    LIST_HEAD(, node_drop) drops;
    uint64_t awaited; /* how many orphans are, in this round */
    uint32_t round;
    /* The files, and then the directories, of all views but the live tree, hashed by view. */
    pool_ref mortal[2][MORTAL_LISTS];
};

void nodes_init(struct nodes *nodes, const struct env *env);
void nodes_free(struct nodes *nodes);

struct node *nodes_from_id(struct nodes *nodes, fuse_ino_t id);
fuse_ino_t nodes_id(const struct nodes *nodes, const struct node *node);

/* Counts a lookup. Returns the node's id, or 0 without memory. */
fuse_ino_t nodes_remember(struct nodes *nodes, struct fs_ref ref, bool is_directory);
/* Returns true, and sets `*orphan`, if that was the end of an orphan's node. */
bool nodes_forget(struct nodes *nodes, fuse_ino_t id, uint64_t lookups, struct fs_ref *orphan);
/* The id, or 0. The node may go at any moment, so the id is good only for a notification. */
fuse_ino_t nodes_find(struct nodes *nodes, struct fs_ref ref);

/* Returns 0 or -ENOMEM. */
int nodes_open(struct nodes *nodes, struct node *node, bool mappable);
void nodes_release(struct nodes *nodes, struct node *node, bool mappable);
/* Returns whether it is an open file. Sets `*was_cached` if so and it has been read or written
 * since the last call. */
bool nodes_take_cached(struct nodes *nodes, struct fs_ref ref, bool *was_cached);
bool nodes_is_directory(struct nodes *nodes, struct fs_ref ref);
bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref);
/* Whether it is open in a way that allows a shared mapping for writing. */
bool nodes_is_mappable(struct nodes *nodes, struct fs_ref ref);
/* A mark that the kernel may be wrong about where a file ends, since a switch has changed it. */
void nodes_doubt_size(struct nodes *nodes, struct fs_ref ref, bool is_in_doubt);
bool nodes_is_size_in_doubt(struct nodes *nodes, const struct node *node);
/* A mark that the kernel may take a file for larger than it is. */
void nodes_mark_shrunk(struct nodes *nodes, struct fs_ref ref);
bool nodes_is_shrunk(struct nodes *nodes, const struct node *node);
void nodes_unmark_shrunk(struct nodes *nodes, struct fs_ref ref);
/* Appends the struct view_id of each open node. */
int nodes_list_open_views(struct nodes *nodes, struct buffer *views);
/* Appends the struct fs_ref of each mappable node of the view, or with NULL of any. */
int nodes_list_mappable(struct nodes *nodes, const struct view_id *view, struct buffer *refs);
struct known_node {
    fuse_ino_t id;
    uint64_t ino;
};
enum node_choice {
    CHOOSE_DIRECTORIES, /* retired or not */
    CHOOSE_OPEN_FILES,
    CHOOSE_FILES,
};
/* Appends a struct known_node for each such node of a view. Of the live tree, only the open files
 * are known. The first two choices take no look at the files that are not open. */
int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known);
/* Gives an empty buffer the uint64_t numbers of a view's open files and directories, sorted. */
int nodes_list_open(struct nodes *nodes, struct view_id view, struct buffer *inos);

/* A drop of pages goes between these. The first returns what nodes_find() would; after 0 the
 * second is not due. */
fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct node_drop *drop);
void nodes_end_drop(struct nodes *nodes, struct node_drop *drop);
/* Returns whether any of these pages was dropped since the last write. */
bool nodes_note_read(struct nodes *nodes, struct node *node, struct range range);
/* Returns those of the pages that may have been dropped and read again since the write before. */
struct range nodes_note_write(struct nodes *nodes, struct node *node, struct range range);
/* An open file's write that is stored but not answered, or NULL. Both need its file lock. */
void nodes_set_unanswered(struct nodes *nodes, const struct node *node,
                          const struct fs_extent *write);
const struct fs_extent *nodes_unanswered(struct nodes *nodes, const struct node *node);

/* Returns false if the inode has no node. */
bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref);
/* The kernel takes a directory that it has removed for dead for ever. If a rollback brings the
 * directory back, it needs a new node. Does nothing to any other orphan. */
void nodes_retire_directory(struct nodes *nodes, struct fs_ref orphan);
/* Whether an orphan is not open and not known to linger, so that its forget should be on its way.
 * With `give_up`, those are taken to linger, until they are next closed. */
bool nodes_expect_forget(struct nodes *nodes, bool give_up);

#endif
