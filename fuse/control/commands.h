/* The commands that the daemon takes. They come in through three doors, with one table behind them,
 * in commands.c:
 *
 * - setxattr of user.vofs.NAME, on .vofs, for a command that changes something;
 * - getxattr of user.vofs.NAME, for a short answer about the target;
 * - a *query*, which is an ioctl on an open .vofs/query (lib/api/wire.h). Its answer can have any
 *   length, and is then read from that file. */
#ifndef VOFS_FUSE_CONTROL_COMMANDS_H
#define VOFS_FUSE_CONTROL_COMMANDS_H

#include "base/buffer.h"
#include "fuse/call/arguments.h"
#include "fuse/control/control_file.h"
#include "fuse/nodes/node.h"

/* Runs the command of a setxattr, and returns once what it changed is durable. -EPERM unless the
 * caller owns the mount, -EOPNOTSUPP for an unknown command or a wrong target, -EINVAL for a bad
 * value, or the command's own error. */
int command_setxattr(fuse_req_t req, const struct node *target, const char *attribute,
                     const char *value, size_t length);
/* Appends the answer to a getxattr. -ENODATA if the target has no such attribute. */
int command_getxattr(fuse_req_t req, const struct node *target, const char *attribute,
                     struct buffer *value);
/* Runs a query, which is a word and its arguments, each with a NUL. The answer becomes the file's
 * content. The caller has checked the right to ask, and has called jobs_enter_command().
 * -EOPNOTSUPP for an unknown word, -EINVAL for bad arguments, or the command's own error. */
int command_query(fuse_req_t req, struct control_file *file, const char *query, size_t length);

/* Only parses the name and the value of a setxattr. Returns 0, -EOPNOTSUPP or -EINVAL. */
int command_parse(const char *attribute, const char *value, size_t length,
                  struct command_args *args);

#endif
