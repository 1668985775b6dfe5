/* A seccomp filter, for what Landlock lets through.
 *
 * Landlock does not stop a change of a file's mode, owner, times or xattrs. The filter hands those
 * calls to a process outside, which lets each go on only if its file is writable by the policy. A
 * program that wants to can change a path after that check: this guards against mistakes, and is
 * no security boundary. For --no-network, the filter also refuses sockets that reach other hosts.
 */
#ifndef VOFS_SRC_RUN_FILTER_H
#define VOFS_SRC_RUN_FILTER_H

#include "src/run/policy.h"

/* Puts the calling process under the filter. Returns the descriptor on which its calls arrive, or
 * an error. */
int filter_install(bool cuts_network);
/* Answers one call. Use it when that descriptor is readable. */
void filter_answer(int listener, const struct policy *policy);

#endif
