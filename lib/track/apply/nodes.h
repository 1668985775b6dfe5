/* The planner's model of the inodes that a change concerns: what becomes of each, and where it is
 * at the present point of the plan. */
#ifndef VOFS_TRACK_APPLY_NODES_H
#define VOFS_TRACK_APPLY_NODES_H

#include "track/apply/apply.h"

struct node {
    uint64_t ino;
    struct fs_attr old, new; /* the mode is 0 where that view has no name for it */
    unsigned aspects;        /* the DIFFERS_IN bits, if both views have it */
    bool is_placeholder;
    /* The host's file is replaced by a copy under all its names. Otherwise it stays, and at most
     * its attributes are changed in place. */
    bool is_rewritten;
    bool is_unlocked;
    bool needs_adjusting;
    bool has_lasting_name; /* it is known to have a name in the tree throughout the apply */
    char *staged_path;     /* of its first item, or NULL */

    /* Of a directory or a file with one name. They are NULL until node_present_path() needs them.
     */
    struct node *parent;
    char *name;
    uint64_t depth; /* in the new view, from 1; 0 until node_depth() needs it */
};

struct nodes {
    const struct apply *apply;
    void *by_ino;      /* a tsearch() tree */
    struct buffer all; /* struct node * */
};

/* Finds the node of an inode, and loads it if need be. */
int nodes_get(struct nodes *nodes, uint64_t ino, struct node **node);
/* Frees all nodes. */
void apply_nodes_free(struct nodes *nodes);

/* Whether both views have the node. */
static inline bool node_survives(const struct node *node)
{
    return node->old.mode != 0 && node->new.mode != 0;
}
/* Whether the host's file gets a new name by a rename. Other files get theirs through a slot. */
bool node_is_movable(const struct node *node);
/* Sets `*path` to a new string with the node's present path, followed by `name` unless that is
 * NULL. A node that the old view lacks is taken to be in its place. */
int node_present_path(struct nodes *nodes, struct node *node, const char *name, char **path);
/* Notes that the plan has renamed the node. */
int node_move(struct node *node, struct node *parent, const char *name);
/* Sets the depth of a directory of the new view. */
int node_depth(struct nodes *nodes, struct node *node);
/* Sets `*path` to a new string with one of an inode's paths in a view. */
int view_path(struct fs *fs, struct fs_ref ref, char **path);

#endif
