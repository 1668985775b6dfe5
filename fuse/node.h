/* Nodes: what the kernel knows by id. Its caches belong to a node, so each view has its own.
 * The calls take the table's mutex themselves. */
#ifndef VOFS_FUSE_NODE_H
#define VOFS_FUSE_NODE_H

#include "fs/fs.h"
#include "fuse/pages.h"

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

struct node {
    /* These three never change. */
    struct fs_ref ref;
    enum node_kind kind;
    bool is_directory;

    _Atomic bool was_cached;
    bool is_orphan;
    bool is_retired; /* an orphan that is no longer found by its ref */
    bool lingers;    /* an orphan that something holds without having it open */
    uint32_t opens;
    uint32_t mappable_opens; /* for reading and writing, as a writable shared mapping needs */
    uint32_t drops;          /* of its pages, that are under way */
    struct range dropped, refetched;    /* since the last write; see refetch.h */
    const struct fs_extent *unanswered; /* under its file lock */
    uint64_t lookups;
    LIST_ENTRY(node) in_open;
    LIST_ENTRY(node) in_orphans;
    LIST_ENTRY(node) in_mortal;
};

enum {
    MORTAL_LISTS = 1021
};

struct nodes {
    pthread_mutex_t mutex;
    void *tree; /* tsearch(), by ref */
    struct node root;
    struct node fixed[NODE_INODE];
    LIST_HEAD(, node) open;
    LIST_HEAD(, node) orphans;
    /* The files, and then the directories, of all views but the live tree, hashed by view. */
    LIST_HEAD(, node) mortal[2][MORTAL_LISTS];
};

void nodes_init(struct nodes *nodes);
void nodes_free(struct nodes *nodes);

struct node *nodes_from_id(struct nodes *nodes, fuse_ino_t id);
fuse_ino_t nodes_id(const struct nodes *nodes, const struct node *node);

/* Counts a lookup. Returns the node's id, or 0 without memory. */
fuse_ino_t nodes_remember(struct nodes *nodes, struct fs_ref ref, bool is_directory);
/* Returns true, and sets `*orphan`, if that was the end of an orphan's node. */
bool nodes_forget(struct nodes *nodes, fuse_ino_t id, uint64_t lookups, struct fs_ref *orphan);
/* The id, or 0. The node may go at any moment, so the id is good only for a notification. */
fuse_ino_t nodes_find(struct nodes *nodes, struct fs_ref ref);

void nodes_open(struct nodes *nodes, struct node *node, bool mappable);
void nodes_release(struct nodes *nodes, struct node *node, bool mappable);
/* Returns whether it is an open file. Sets `*was_cached` if so and it has been read or written
 * since the last call. */
bool nodes_take_cached(struct nodes *nodes, struct fs_ref ref, bool *was_cached);
bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref);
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
/* Appends a struct known_node for each such node of a view other than the live tree. Only the last
 * choice takes a look at the files that are not open. */
int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known);

/* A drop of pages goes between these. The first returns what nodes_find() would. */
fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct fs_ref ref, struct range range);
void nodes_end_drop(struct nodes *nodes, struct fs_ref ref);
/* Returns whether any of these pages was dropped since the last write. */
bool nodes_note_read(struct nodes *nodes, struct node *node, struct range range);
/* Returns those of the pages that may have been dropped and read again since the write before. */
struct range nodes_note_write(struct nodes *nodes, struct node *node, struct range range);

/* Returns false if the inode has no node. */
bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref);
/* The kernel takes a directory that it has removed for dead for ever. If a rollback brings the
 * directory back, it needs a new node. Does nothing to any other orphan. */
void nodes_retire_directory(struct nodes *nodes, struct fs_ref orphan);
/* Whether an orphan is not open and not known to linger, so that its forget should be on its way.
 * With `give_up`, those are taken to linger from now on. */
bool nodes_expect_forget(struct nodes *nodes, bool give_up);

#endif
