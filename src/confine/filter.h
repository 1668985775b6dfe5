/* A seccomp filter for the changes that Landlock does not stop.
 *
 * Landlock lets a process change any file's mode, owner, times and xattrs. The filter hands those
 * system calls to the subreaper, which lets one proceed only if the policy makes its file writable.
 * A program can change the path after that check, so the filter catches mistakes and is no security
 * boundary. For --no-network, it also refuses sockets that can reach other hosts. */
#ifndef VOFS_SRC_CONFINE_FILTER_H
#define VOFS_SRC_CONFINE_FILTER_H

#include "src/confine/policy.h"

#include <stdbool.h>

/* Puts the calling process and its future children under the filter. Returns the listener, a
 * descriptor on which the intercepted calls arrive, or a negative errno. */
int filter_install(bool cuts_network);
/* Receives one intercepted call, and lets it proceed or fails it: with EACCES if the policy forbids
 * the change. Call it when `listener` is readable. */
void filter_answer(int listener, const struct policy *policy);

#endif
