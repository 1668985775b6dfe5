/* The node table. A node is what the kernel knows an inode by. The kernel's caches belong to a
 * node, so an inode has a separate node in each view. A node lives from the first lookup that
 * returns it until the kernel forgets it.
 *
 * All functions take the table's mutex themselves. Those that take a struct fs_ref do nothing, or
 * return false or 0, if the inode has no node. */
#ifndef VOFS_FUSE_NODES_NODE_H
#define VOFS_FUSE_NODES_NODE_H

#include "base/buffer.h"
#include "base/env.h"
#include "base/pool.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/range.h"

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <sys/queue.h>

enum node_kind {
    /* The fixed nodes: each of these kinds has one node, which lasts as long as the table. */
    NODE_CONTROL, /* .vofs */
    NODE_SNAPSHOTS,
    NODE_TRANSACTIONS,
    NODE_VERSIONS,
    NODE_STATUS_REPORT,
    NODE_SNAPSHOTS_REPORT,
    NODE_TRANSACTIONS_REPORT,
    NODE_LOG_REPORT,
    NODE_QUERY,
    NODE_PRIVATE, /* not in .vofs: see cache/self_call.h */

    NODE_INODE, /* a file or a directory of some view */
};

/* The kernel may know every file, so a node has only what a closed file needs. */
struct node {
    /* `ref`, `kind` and `is_directory` never change, and need no lock. The one exception is
     * `ref.ino` of a directory outside the live tree, which needs the gate: see nodes_renumber().
     */
    struct fs_ref ref;
    uint8_t kind; /* enum node_kind */
    bool is_directory;

    _Atomic bool was_cached; /* it has been read or written since nodes_take_cached() */
    uint8_t flags;
    uint32_t lookups; /* once at its maximum it stays there, and the node is never freed */
    pool_ref next_in_bucket;
    union {
        pool_ref open;    /* while it is open: its struct open_state */
        uint32_t awaited; /* for a closed orphan: the table's `generation` when it was closed */
    };
};

/* A notification that is dropping some of a file's pages right now. */
struct node_drop {
    struct fs_ref ref;
    struct range range;
    LIST_ENTRY(node_drop) in_drops;
};

/* Returns a table with the root and the fixed nodes, or NULL without memory. */
struct nodes *nodes_new(const struct env *env);
/* Frees the table with all its nodes, or does nothing with NULL. */
void nodes_free(struct nodes *nodes);

/* Returns the node for an id that the kernel has sent. */
struct node *nodes_from_id(struct nodes *nodes, fuse_ino_t id);
/* Returns the inode of the live tree that an id stands for, whether or not that has a node. Returns
 * 0 for an id that means something only while its node lives. */
uint64_t node_id_ino(fuse_ino_t id);
/* Returns the id of the one node of a kind other than NODE_INODE. Takes no lock. */
fuse_ino_t nodes_fixed_id(const struct nodes *nodes, enum node_kind kind);
/* Whether it is the top directory of the mount. */
bool node_is_root(const struct node *node);

/* Returns the node that a request is about. */
static inline struct node *node_of(fuse_req_t req, fuse_ino_t id)
{
    return nodes_from_id(daemon_of(req)->nodes, id);
}

/* --- Lookups --- */

/* Counts a lookup, and makes the node if need be. Returns its id, or 0 without memory. */
fuse_ino_t nodes_remember(struct nodes *nodes, struct fs_ref ref, bool is_directory);
/* Takes lookups off the count, and frees the node at 0. If that frees an orphan's node, returns
 * true and sets `*orphan`. Call it through reaper_forget(). */
bool nodes_forget(struct nodes *nodes, fuse_ino_t id, uint64_t lookups, struct fs_ref *orphan);
/* Returns the id of the inode's node, or 0. The node may go at any moment, so the id is good only
 * for a notification. */
fuse_ino_t nodes_find(struct nodes *nodes, struct fs_ref ref);
/* Whether the inode's node is a directory. */
bool nodes_is_directory(struct nodes *nodes, struct fs_ref ref);
/* Makes the node of a transaction's directory stand for the inode `ino` from now on. Needs the
 * gate, held alone. */
void nodes_renumber(struct nodes *nodes, struct fs_ref directory, uint64_t ino);
/* Returns the number with which the inode's node was made, or `ref.ino` if it has no node. The
 * kernel and programs know the node by that number for as long as it lives. */
uint64_t nodes_first_ino(struct nodes *nodes, struct fs_ref ref);

/* --- Open files. A file is mappable while it is open for both reading and writing, which a shared
 * writable mapping needs. --- */

/* Counts an open of a file or a directory. Returns 0 or -ENOMEM. */
int nodes_open(struct nodes *nodes, struct node *node, bool mappable);
/* Takes an open off the count. `mappable` is as it was for nodes_open(). */
void nodes_release(struct nodes *nodes, struct node *node, bool mappable);
/* Whether the inode is open, and is no directory. */
bool nodes_is_open_file(struct nodes *nodes, struct fs_ref ref);
/* Whether the file is mappable. */
bool nodes_is_mappable(struct nodes *nodes, struct fs_ref ref);
/* Returns whether the inode is an open file. Sets `*was_cached` to whether it is, and has also been
 * read or written since the last call. */
bool nodes_take_cached(struct nodes *nodes, struct fs_ref ref, bool *was_cached);

/* --- Lists. Each returns 0 or -ENOMEM. --- */

/* Appends the struct view_id of each open node, with repeats. */
int nodes_list_open_views(struct nodes *nodes, struct buffer *views);
/* Appends the struct fs_ref of each mappable file of the view, or with NULL of any view. */
int nodes_list_mappable(struct nodes *nodes, const struct view_id *view, struct buffer *refs);
/* Fills an empty buffer with the uint64_t numbers of a view's open files and directories,
 * sorted. */
int nodes_list_open(struct nodes *nodes, struct view_id view, struct buffer *inos);

/* Appends the struct fs_ref of each node outside the live tree. */
int nodes_list_outside_live(struct nodes *nodes, struct buffer *refs);

struct known_node {
    fuse_ino_t id;
    uint64_t ino;
};
enum node_choice {
    CHOOSE_DIRECTORIES, /* unhashed ones too */
    CHOOSE_OPEN_FILES,
    CHOOSE_FILES,
};
/* Appends a struct known_node for each chosen node of a view. For the live tree, only
 * CHOOSE_OPEN_FILES works. Only CHOOSE_FILES spends time on closed files. */
int nodes_list_view(struct nodes *nodes, struct view_id view, enum node_choice choice,
                    struct buffer *known);

/* --- Sizes that the kernel may have wrong after a switch --- */

/* Sets or clears the mark that the kernel may be wrong about where the file ends. */
void nodes_doubt_size(struct nodes *nodes, struct fs_ref ref, bool is_in_doubt);
/* Whether the file has that mark, so that an append must not go by the kernel's offset. */
bool nodes_is_size_in_doubt(struct nodes *nodes, const struct node *node);
/* Marks that the kernel may take the file for larger than it is. This also puts its size in
 * doubt. */
void nodes_mark_shrunk(struct nodes *nodes, struct fs_ref ref);
/* Whether the file is marked as shrunk, so that its next open must tell the kernel the size. */
bool nodes_is_shrunk(struct nodes *nodes, const struct node *node);
/* Clears the mark of nodes_mark_shrunk(), but leaves the size in doubt. */
void nodes_unmark_shrunk(struct nodes *nodes, struct fs_ref ref);

/* --- Pages of an open file that were dropped and read again: cache/io.h tells why --- */

/* Records that a notification is about to drop these pages. Returns the node's id, and
 * nodes_end_drop() must follow, or 0. */
fuse_ino_t nodes_begin_drop(struct nodes *nodes, struct node_drop *drop);
/* Records that the notification has returned. */
void nodes_end_drop(struct nodes *nodes, struct node_drop *drop);
/* Records a read. Returns whether any of its pages was dropped since the last write. */
bool nodes_record_read(struct nodes *nodes, struct node *node, struct range range);
/* Records a write. Returns those of its pages that may have been dropped and read again since the
 * write before. */
struct range nodes_record_write(struct nodes *nodes, struct node *node, struct range range);
/* Remembers a write that is stored but not yet answered, or with NULL forgets it. The caller holds
 * the file's lock. */
void nodes_set_unanswered(struct nodes *nodes, const struct node *node,
                          const struct fs_extent *write);
/* Returns that write, or NULL. The caller holds the file's lock. */
const struct fs_extent *nodes_unanswered(struct nodes *nodes, const struct node *node);

/* --- Orphans --- */

/* Marks the inode as having no name left. Returns false if it has no node. */
bool nodes_mark_orphan(struct nodes *nodes, struct fs_ref ref);
/* Marks a file of O_TMPFILE as an orphan that may yet get a name, or clears that once it has one.
 */
void nodes_set_unnamed(struct nodes *nodes, struct node *node, bool is_unnamed);
/* Whether the file has that mark. */
bool nodes_is_unnamed(struct nodes *nodes, const struct node *node);
/* Makes the next lookup of an orphaned directory create a new node. The kernel treats a directory
 * that it has removed as dead for ever, but a rollback can bring the directory back. Does nothing
 * to a file. */
void nodes_unhash_directory(struct nodes *nodes, struct fs_ref orphan);
/* Whether a forget should be on its way, because some orphan is not open. With `give_up`, it stops
 * expecting one for the present orphans, until each is next closed. */
bool nodes_expect_forget(struct nodes *nodes, bool give_up);

#endif
