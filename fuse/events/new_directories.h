/* Keeps the event call of a new or moved directory possible, though programs get there first.
 *
 * The call must tell the kernel that the directory's name is absent. If the kernel has that name,
 * it would drop it, and detach whatever is mounted there. So until its call a directory's name is
 * *untold*, and in one of three states:
 *
 * 1. The kernel has not got it. Listings leave its node out, to keep it so.
 * 2. It is *guarded*: a lookup has given it to the kernel, but with attributes that expire at once.
 *    To enter the directory or to open it, a program needs those for the check of permissions, and
 *    its getattr is held until the call has been made. The lookup itself cannot be held, because it
 *    has the parent locked, which the call needs.
 *    The call first *parks* the directory: it looks it up under another name. A directory has only
 *    one name in the kernel, so that moves it, with its mounts and with no event. The call then
 *    moves it back. No program is inside to see the other name in its path.
 * 3. It is *in use*: the kernel has got it in any other way, or a getattr was held for too long.
 *    The call is not made. */
#ifndef VOFS_FUSE_EVENTS_NEW_DIRECTORIES_H
#define VOFS_FUSE_EVENTS_NEW_DIRECTORIES_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"

/* A directory under one name. */
struct directory_name {
    struct fs_ref parent;
    const char *name;
    uint64_t ino;
};

/* --- For the job --- */

/* Makes the names of the view's switch `number` untold. Their bytes must last until
 * new_directories_announce() has passed it. Needs the gate, held alone. */
void new_directories_expect(struct daemon *daemon, uint64_t number, struct view_id view,
                            const struct buffer *names);
/* Records that the directories of all switches up to `number` have had their calls. */
void new_directories_announce(struct daemon *daemon, uint64_t number);

/* --- For requests. Those that take a name need the gate. --- */

/* Whether the name is untold, if it is a directory's. */
bool new_directories_is_untold(struct daemon *daemon, struct fs_ref parent, const char *name);
/* Records that a lookup is about to give the kernel this name. Returns true if it is guarded, so
 * that the attributes must expire at once. */
bool new_directories_record_lookup(struct daemon *daemon, struct directory_name directory);
/* Records that the name is in use. */
void new_directories_record(struct daemon *daemon, struct directory_name directory);
/* Records that the target of a rename is in use, if it is a directory. */
void new_directories_record_rename(struct daemon *daemon, struct fs_ref parent, const char *name);
/* Records that the kernel is about to get attributes of the directory that it may keep. */
void new_directories_record_attributes(struct daemon *daemon, struct fs_ref directory);
/* For a getattr of a directory. Returns true if it has taken the request over, to serve it within
 * 2 s. */
bool new_directories_hold(const struct held_request *request);

/* --- For event calls --- */

/* Whether the name is guarded. */
bool new_directories_is_guarded(struct daemon *daemon, struct directory_name directory);
/* Returns whether the name is guarded, and if so records that the directory is being parked. Call
 * it for the lookup that parks, with that lookup's directory locked by the kernel for writing. */
bool new_directories_park(struct daemon *daemon, struct directory_name directory);
/* Whether the current call's directory has been parked. */
bool new_directories_is_parked(struct daemon *daemon);
/* Records that the parked directory has its name again. */
void new_directories_unpark(struct daemon *daemon);
/* Whether the kernel may have this name now. */
bool new_directories_has(struct daemon *daemon, struct directory_name directory);

#endif
