/* Shared by the files of the daemon. The order of its locks is in docs/design.md. */
#ifndef VOFS_FUSE_DAEMON_H
#define VOFS_FUSE_DAEMON_H

#include "fs/fs.h"
#include "fuse/switch/databases.h"
#include "fuse/events/events.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/events/exec_hold.h"
#include "fuse/control/lease.h"
#include "fuse/nodes/node.h"
#include "fuse/process/options.h"
#include "fuse/events/caller.h"
#include "fuse/cache/late_replies.h"

#include <fuse_lowlevel.h>
#include <semaphore.h>
#include <stdatomic.h>

/* The daemon tells the kernel of every change, so what the kernel caches need never expire. */
#define CACHE_SECONDS 1e9

enum {
    FILE_LOCKS = 64,
    NAME_LOCKS = 64,
    REFUSALS_KEPT = 32,
};

/* A command that met a file in use: see in_use.h. */
struct refusal {
    pid_t caller;
    struct file_use use;
};

struct daemon {
    const char *image;
    const char *directory; /* where it was mounted */
    dev_t device;          /* of the mount */
    bool hides_files;      /* the directory was not empty */
    const struct mount_options *options;
    struct backing *backing;
    struct store *store;
    struct mirror *mirror; /* or NULL */
    struct fs *fs;
    struct fuse_session *session;
    struct fs_owner owner;
    struct timespec started;
    struct nodes nodes;
    struct view_tags tags;
    struct servers servers;
    struct events events;
    struct replay replay;
    struct replies replies;
    struct launches launches;

    /* Shared by a request from reading an inode until its node is in the table, and exclusive
     * while the live tree is switched. So whatever was read before a switch can be invalidated.
     * A request that must not act on stale caches shares it from the check to the act, and one
     * that changes a file shares it so that a switch can tell what it is about to change. */
    pthread_rwlock_t gate;
    pthread_rwlock_t file_locks[FILE_LOCKS]; /* by inode number; see refetch.h */
    pthread_mutex_t name_locks[NAME_LOCKS];  /* by the name of a view; see ending.h */
    pthread_mutex_t switch_mutex;
    pthread_mutex_t reaper_mutex;
    struct window *_Atomic window; /* that is open; used under the notice mutex */

    pthread_mutex_t notice_mutex;
    pthread_cond_t notice_done;
    uint32_t notifiers;
    bool stopping;
    struct buffer to_notify;                 /* struct fs_ref */
    bool is_notifying;                       /* a thread is at work on those */
    LIST_HEAD(, invalidation) invalidations; /* that are under way */

    /* These three are under the notice mutex too. */
    struct refusal refusals[REFUSALS_KEPT]; /* the latest first */
    LIST_HEAD(, report) reports;            /* that are open */
    LIST_HEAD(, stage) stages;
    _Atomic uint64_t staged_bytes;
    _Atomic uint64_t handles;   /* ever opened */
    _Atomic uint32_t own_calls; /* under way; see private.h */
    _Atomic uint32_t waiters;   /* see ioctl.c */

    _Atomic uint32_t expected_unmounts;
    atomic_bool has_unreaped;   /* an orphan of the live tree could not be freed */
    _Atomic uint32_t adoptions; /* that are under way */
    _Atomic uint64_t reaped;    /* orphans, ever */
    _Atomic int64_t impatient_until_ns;

    /* Writes of mapped pages that failed, in the live tree and elsewhere, and the last cause. */
    _Atomic uint64_t refused_pages[2];
    _Atomic int page_error;
};

static inline struct daemon *daemon_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

static inline struct node *node_of(fuse_req_t req, fuse_ino_t id)
{
    return nodes_from_id(&daemon_of(req)->nodes, id);
}

static inline bool is_from_owner(fuse_req_t req)
{
    uid_t uid = fuse_req_ctx(req)->uid;
    return uid == 0 || uid == daemon_of(req)->owner.uid;
}

static inline _Atomic uint64_t *refused_pages_of(struct daemon *daemon, struct view_id view)
{
    return &daemon->refused_pages[view.number != LIVE_VIEW.number];
}

/* reply.c */
/* `result` is 0 or an error of the layers below. */
void reply_result(fuse_req_t req, int result);
/* Answers getxattr or listxattr, and frees the value. */
void reply_xattr(fuse_req_t req, int result, struct buffer *value, size_t room);
/* Sets `*seconds` to 0 if the kernel must not cache the result. */
struct stat stat_of(struct daemon *daemon, struct view_id view, const struct fs_attr *attr,
                    double *seconds);
/* Counts a lookup of the inode's node, and describes it for the kernel. Needs the gate. The
 * directory has the number 0 if the name is not a real one. */
int entry_of(struct daemon *daemon, struct fs_ref directory, const char *name,
             const struct fs_attr *attr, struct fuse_entry_param *entry);
/* If the kernel does not take the entry, the lookup is uncounted. */
void reply_entry(fuse_req_t req, int result, const struct fuse_entry_param *entry);

/* privileges.c */
/* Whether the inode is setgid and the caller, who is not root, is no member of its group. If so,
 * `*attr` is the inode's. */
bool caller_clears_setgid(fuse_req_t req, struct fs_ref ref, struct fs_attr *attr);
/* Before a change of content. Capabilities go in any case. */
int privileges_drop(fuse_req_t req, struct fs_ref file, bool clears_ids);
/* Adds to a setattr what it does to set-id bits, or refuses it. A truncation drops capabilities. */
int privileges_amend(fuse_req_t req, const struct node *node, uint32_t *which, uint32_t *mode);

/* attributes.c */
/* Answers a setattr with the attributes as they are. */
void attributes_answer(fuse_req_t req, fuse_ino_t id);

/* listing.c */
struct listing;
/* Returns 1 if the reply is full, else 0. */
int listing_add(struct listing *listing, const char *name, const struct fuse_entry_param *entry,
                uint64_t cookie);

/* content.c: opening and releasing an inode. Its handle is a serial number above these flags. */
enum {
    HANDLE_MAPPABLE = 1, /* for writing */
    HANDLE_WRITES = 2,
    HANDLE_FLAG_BITS = 2,
};
int content_open(struct daemon *daemon, struct node *node, struct fuse_file_info *file);
void content_release(struct daemon *daemon, struct node *node, const struct fuse_file_info *file);

/* Each adds the requests that its file serves. */
void names_install(struct fuse_lowlevel_ops *ops);
void listing_install(struct fuse_lowlevel_ops *ops);
void content_install(struct fuse_lowlevel_ops *ops);
void seek_install(struct fuse_lowlevel_ops *ops);
void attributes_install(struct fuse_lowlevel_ops *ops);
void xattrs_install(struct fuse_lowlevel_ops *ops);
void ioctl_install(struct fuse_lowlevel_ops *ops);

/* reaper.c: freeing an inode that has lost its last name, once the kernel has let go of it. */
void reaper_add(struct daemon *daemon, struct fs_ref orphan);
void reaper_forget(struct daemon *daemon, fuse_ino_t id, uint64_t lookups);
/* Takes on the orphans of a struct fs_changes, in the background, and takes that list over. It goes
 * between notifier_enter() and notifier_leave(). */
void reaper_adopt(struct daemon *daemon, struct buffer *list);
/* Returns once the deleted files that nobody holds have been freed. */
void reaper_await(struct daemon *daemon);
/* The same, and makes the figures of space exact. */
void reaper_settle(struct daemon *daemon);
/* The same two for a command. They return false after a moment if work is left for the background.
 */
bool reaper_await_briefly(struct daemon *daemon);
bool reaper_settle_briefly(struct daemon *daemon);
/* Says whether to try once more, because deleted files may have been in the way. */
bool retry_when_full(struct daemon *daemon, int result, bool *retried);

/* control.c: .vofs, and what is in it besides the trees of views. */
bool is_control_name(const struct node *parent, const char *name);
struct stat control_stat(const struct daemon *daemon, enum node_kind kind);
struct fuse_entry_param control_entry(const struct daemon *daemon, enum node_kind kind);
int control_lookup(struct daemon *daemon, const struct node *parent, const char *name,
                   struct fuse_entry_param *entry);
int control_list(struct daemon *daemon, const struct node *directory, uint64_t cookie,
                 struct listing *listing);

/* report.c: an open report file, whose text is fixed when it is opened or asked a question. */
struct report {
    struct buffer text; /* under the notice mutex */
    struct lease lease;
    LIST_ENTRY(report) in_daemon;
};

static inline struct report *report_of(const struct fuse_file_info *file)
{
    return (struct report *)(uintptr_t)file->fh;
}

/* NULL without memory. */
struct report *report_open(struct daemon *daemon, enum node_kind kind);
size_t report_read(struct daemon *daemon, const struct report *report, size_t offset, char *bytes,
                   size_t size);
/* Takes the text over. */
void report_replace(struct daemon *daemon, struct report *report, struct buffer *text);
void report_close(struct daemon *daemon, struct report *report);
/* An unmount drops the releases that are still on their way. */
void reports_close_all(struct daemon *daemon);

/* query.c */
int query_answer(fuse_req_t req, struct report *report, const char *question, size_t length);
/* Sorted, each once and with a NUL, and as many as fit in `limit` bytes. */
int query_conflicts(struct daemon *daemon, struct view_id transaction, enum fs_prefer prefer,
                    size_t limit, struct buffer *answer);

/* stage.c */
struct wire_message;
int stage_receive(fuse_req_t req, const struct node *file, uint64_t handle,
                  const struct wire_message *message);
/* Drops what was staged through a handle, or with 0 through any. */
void stages_drop(struct daemon *daemon, uint64_t handle);

/* switch.c: both go between notifier_enter() and notifier_leave(). */
/* Makes the view hold all that programs have done to it. It also waits a moment for the files that
 * they have deleted to be freed. */
int switch_settle(struct daemon *daemon, struct view_id view);

struct switch_plan {
    enum {
        SWITCH_COMMIT,
        SWITCH_ROLLBACK,
        SWITCH_DROP,
        SWITCH_SHELVE,
        SWITCH_WRITE
    } kind;
    struct view_info subject; /* of a write, only the id of its view */
    enum fs_prefer prefer;
    struct file_use *use; /* if set, a file in use refuses the switch, and this tells which */
    bool only_checks;     /* for such a file: it gives -ECANCELED if there is none */
    struct fs_extent *extents;
    size_t extent_count;
};
/* It changes nothing unless that is safe beside all other calls. -ETIMEDOUT if programs stay in the
 * way, -ENOLCK if the daemon cannot lock writers out of an open file, -ENOMEM also for threads. */
int switch_run(struct daemon *daemon, const struct switch_plan *plan);

/* job.c */
struct job {
    struct daemon *daemon;
    void (*work)(struct job *job);
    void (*free)(struct job *job);
    size_t stack_bytes; /* 0 for the default */
    _Atomic size_t progress;
    bool is_done, is_released; /* under the notice mutex */

    /* See job_reserve(). */
    bool is_reserved, has_begun;
    sem_t go;
};
enum {
    /* For jobs of which there can be thousands. It is the least that every architecture allows. */
    JOB_SMALL_STACK_BYTES = 128 * 1024
};
/* A `free` for a job that owns nothing. */
void job_free(struct job *job);
/* For work that must follow a change, which cannot be taken back for lack of a thread. It gets one
 * now, or returns false. That waits until the job is started, or released undone. */
bool job_reserve(struct job *job);
/* These three return false if there is no thread for the job, which is then not done. */
bool job_start(struct job *job);
/* Starts it, and returns when the work is done or has stalled. */
bool job_run(struct job *job);
/* Leaves a copy of the job, which starts a struct of `size` bytes and needs no `free`, to itself.
 */
bool job_detach(struct job *job, size_t size);
bool job_is_done(struct job *job);
/* For work on `count` files or names, in any order: if they are many, it shares them among
 * some threads. Returns once `work` has done parts that together reach from 0 to `length`. */
void job_share(void *context, size_t count, uint64_t length,
               void (*work)(void *context, struct range part));
/* For a job that has a thread. Frees it, now or when it is done. */
void job_release(struct job *job);

/* command.c */
struct order;
/* Makes a snapshot or begins a transaction, but does not sync. */
int command_freeze(struct daemon *daemon, const struct order *order, struct view_id *id);
int command_run(fuse_req_t req, const struct node *target, const char *attribute, const char *value,
                size_t length);
int command_query(fuse_req_t req, const struct node *target, const char *attribute,
                  struct buffer *value);

/* notifier.c */
/* Whatever notifies the kernel goes between these. The first fails once the daemon is stopping. */
bool notifier_enter(struct daemon *daemon);
void notifier_leave(struct daemon *daemon);
/* The same for a command, on the thread of its request. Returns 0, -ESHUTDOWN or -ENOMEM. */
int notifier_enter_command(struct daemon *daemon);
void notifier_leave_command(struct daemon *daemon);
/* Waits for notifications to end, and allows no more. Requests must still be served meanwhile. */
void notifiers_stop(struct daemon *daemon);
bool notifiers_are_stopping(struct daemon *daemon);
/* Has the kernel drop the pages of a view's mappable files, or with NULL of all. It first hands
 * over those that are dirty, and waits for the answer. */
int notify_mappable_files(struct daemon *daemon, const struct view_id *view);
/* Has the kernel drop an inode's attributes and a range of its pages. */
void notify_inode(struct daemon *daemon, struct fs_ref ref, struct range range);
/* Has it drop the names, as struct fs_changes has them, that start in that part of the buffer. Each
 * counts as progress. */
void notify_names(struct job *job, struct view_id view, const struct buffer *names,
                  struct range part);
/* Has the kernel drop a file's pages soon. A request thread must not wait for that, as a page may
 * be locked by a request that waits for a thread. */
void notify_later(struct daemon *daemon, struct fs_ref file);

/* serve.c */
/* Mounts, and serves until unmounted or told to stop. */
int serve(struct daemon *daemon, const char *directory, struct error *error);

#endif
