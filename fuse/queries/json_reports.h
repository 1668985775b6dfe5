/* Reports on the store and its views, as JSON. man/vofs-json.7 describes the fields. */
#ifndef VOFS_FUSE_QUERIES_JSON_REPORTS_H
#define VOFS_FUSE_QUERIES_JSON_REPORTS_H

#include "base/buffer.h"
#include "fuse/call/call.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Appends the text of status.json, log.json, snapshots.json or txn.json. Returns 0 or -ENOMEM. */
int report_render(struct daemon *daemon, enum node_kind kind, struct buffer *text);
/* "shelved" lists the shelved transactions. */
command_function ask_shelved;
/* "log-row VERSION" answers with a point's or a snapshot's item of log.json. It also answers for an
 * end point, which that report leaves out, and tells those by the member "is_end_point". */
command_function ask_log_row;
/* "expired" lists the items of log.json that stand for expired points, in no order. */
command_function ask_expired;
/* "history PATH" lists the states that a path has had, the oldest first, each with the step that
 * made it. */
command_function ask_history;

#endif
