/* The JSON that a coding agent gives its hooks. docs/agents.md lists the agents. An event comes
 * from outside, so any member may be missing or of the wrong type, and the calls also take NULL for
 * it. */
#ifndef VOFS_SRC_HISTORY_HOOK_EVENT_H
#define VOFS_SRC_HISTORY_HOOK_EVENT_H

#include "store/store.h"

#include <jansson.h>
#include <stdbool.h>

/* Reads an event from standard input, and returns it for the caller to release. If there is no
 * JSON object to be had, prints why and returns NULL. It never reads from a terminal. */
json_t *hook_event_read(void);
/* Whether the event follows a tool, which may have failed. */
bool hook_event_is_after_tool(const json_t *event);
/* Whether the event is about a tool that is known to change no file. */
bool hook_event_only_reads(const json_t *event);

struct hook_label {
    char text[STORE_NOTE_MAX + 1];
};
/* Returns what the tool did, as printable text that is not empty: its command, or its name and its
 * files. A file below the directory `top` is named from there. */
struct hook_label hook_event_label(const json_t *event, const char *top);

#endif
