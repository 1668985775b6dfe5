/* The queries of 'vofs send'. The command fetches the stream a part at a time, so the daemon never
 * waits for a pipe. The stream belongs to the open .vofs/query, and ends with it. */
#ifndef VOFS_FUSE_QUERIES_SEND_QUERIES_H
#define VOFS_FUSE_QUERIES_SEND_QUERIES_H

#include "fuse/call/call.h"

/* "send" SNAPSHOT [BASE] begins a stream. It answers "encrypted" or "plain", for the store. */
command_function send_begin;
/* "send-part" TICKET continues the stream of the descriptor that has this ticket. It answers with a
 * byte of api/send_part.h, and what that says. */
command_function send_part;
/* "send-check" fails with -ESTALE if there has been a purge since "send". */
command_function send_check;

#endif
