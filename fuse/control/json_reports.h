/* Reports on the store and its views, as JSON. man/vofs-json.7 describes the fields. */
#ifndef VOFS_FUSE_CONTROL_JSON_REPORTS_H
#define VOFS_FUSE_CONTROL_JSON_REPORTS_H

#include "base/buffer.h"
#include "fuse/control/call.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Appends the text of status.json, log.json, snapshots.json or txn.json. Returns 0 or -ENOMEM. */
int report_render(struct daemon *daemon, enum node_kind kind, struct buffer *text);
/* "shelved" lists the shelved transactions. */
command_function ask_shelved;
/* "history PATH" lists the states that a path has had, the oldest first. */
command_function ask_history;

#endif
