/* One try at a merge, as the daemon sees it: a plan with its four views, to which steps are added
 * until it is carried out or given up. A failure of any call here is also kept in the plan. */
#ifndef VOFS_SRC_MERGE_SESSION_H
#define VOFS_SRC_MERGE_SESSION_H

#include "src/merge/request.h"
#include "src/plan/plan.h"
#include "src/tree/differences.h"

struct session {
    const struct merge_request *request;
    struct plan plan;
    int query; /* the open .vofs/query, to which the daemon ties the plan */
    struct buffer id_storage;
    const char *ids[SIDES]; /* of the views, in decimal */
    char *roots[SIDES];
    bool is_made; /* the plan has been carried out; in a tracked directory, the commit may still
                     have failed */
    size_t sent_bytes;             /* of the plan's steps */
    struct differences changes[2]; /* see session_changes() */
    bool has_changes;
    struct buffer conflicts; /* see session_conflicts() */
    bool has_conflicts;
    struct buffer joined; /* as in struct merge_outcome */
};

/* The options of a commit or an update, as user.vofs.commit takes them. */
struct merge_options {
    char text[128];
};
/* Returns the options that the request needs, followed by `more`. It leaves out the side that is
 * preferred everywhere. */
struct merge_options merge_options_of(const struct merge_request *request, const char *more);

struct merge_subject {
    char text[STORE_NAME_MAX + 1 + sizeof(struct merge_options)];
};
/* Returns the request's name followed by those options, as a query takes it. */
struct merge_subject merge_subject_of(const struct merge_request *request);

/* Prepares a plan, under the rules of --merge if `merges` is set. It waits for other commands'
 * plans, so that they do not spoil each other. Call session_end() even if it fails. */
bool session_open(struct session *session, const struct merge_request *request, bool merges);
/* Begins the plan, from the live tree as it is now. */
bool session_begin(struct session *session);
/* Drops the plan, and frees the session. */
void session_end(struct session *session);

/* Returns the differences from the base to the transaction, and to the live tree, as an array of
 * two. The first call fetches them, and fills in the plan's list of moves. Returns NULL on
 * failure. */
const struct differences *session_changes(struct session *session);
/* Fetches what has been changed in the scratch view. The caller frees the list either way. */
bool session_scratch_changes(struct session *session, struct differences *changes);
/* Returns the conflicts that the steps so far leave, for fs_conflict_next() to read. The list lasts
 * until the next call, and is empty on failure. With `is_final`, the side that is preferred
 * everywhere counts too. */
const struct buffer *session_conflicts(struct session *session, bool is_final);
/* Lists what the finished plan drops of the transaction, and returns as fs_list_overruled() does.
 */
int session_overruled(struct session *session, struct buffer *paths);
/* Has the daemon carry out the plan, or only check it for a dry run. Returns as user.vofs.commit
 * does. */
int session_finish(struct session *session);

#endif
