/* Raises the inotify events of a switch.
 *
 * FUSE cannot send an inotify event, but the kernel raises them for calls on the mount. So the
 * daemon makes *event calls*: the system calls that would have made the same change by hand. It
 * answers each as if the change were still to be done, and changes nothing.
 *
 * That takes several round trips for each file, so a job does it in the background, and only for
 * the files and directories that some process watches. The job finds those (inotify.h), works out
 * the calls (plan.h), orders them (queue.h) and makes them (caller.h).
 *
 * Requests have three duties here: answers.h for a request that comes from an event call,
 * new_directories.h when the kernel gets a directory's name or attributes, and exec_hold.h when a
 * program is started. */
#ifndef VOFS_FUSE_EVENTS_EVENTS_H
#define VOFS_FUSE_EVENTS_EVENTS_H

#include "fuse/daemon.h"
#include "fuse/events/plan.h"

/* Returns the state for `daemon->events`, or NULL without memory. */
struct events *events_new(void);
/* Frees the state with any events that still wait, or does nothing with NULL. */
void events_free(struct events *events);

/* Announces a switch. Call it with the gate still held for the switch. events_post() must
 * follow, and until then the buffers of `change` must stay as they are. */
void events_expect(struct daemon *daemon, const struct finished_switch *change);
/* Queues the events of the switch that was announced last, and takes over what `change` owns. Call
 * it once the kernel has dropped what the switch changed. Without memory there are no events, and
 * without a thread they wait for the next switch. */
void events_post(struct daemon *daemon, struct finished_switch *change);
/* Call it before a command returns, so that the events come before whatever the user does next. It
 * waits only for a small switch that has made a directory or changed a program, and up to 100 ms.
 */
void events_await(struct daemon *daemon);
/* Waits until no event call is under way. Those keep the mount busy, so the job makes none while an
 * unmount is expected. */
void events_await_pause(struct daemon *daemon);

#endif
