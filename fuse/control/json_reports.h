/* Reports in JSON. Each is appended to `text`. */
#ifndef VOFS_FUSE_CONTROL_JSON_REPORTS_H
#define VOFS_FUSE_CONTROL_JSON_REPORTS_H

#include "base/json.h"
#include "fuse/daemon.h"

/* render.c */
int report_render(struct daemon *daemon, enum node_kind kind, struct buffer *text);
int report_shelved(struct daemon *daemon, struct buffer *text);
int report_history(struct daemon *daemon, const char *path, struct buffer *text);
/* Returns the list, or NULL without memory. */
json_t *appended(json_t *list, json_t *item);
/* Releases the value, which may be NULL for lack of memory. */
int append_json(json_t *json, struct buffer *text);

/* health.c */
int report_health(struct daemon *daemon, struct buffer *text);

/* scrub.c. A scrub goes in steps that the command drives, so that it can be shown and stopped. */
int report_scrub(struct daemon *daemon, const char *first_segment, struct buffer *text);
int report_heal(struct daemon *daemon, bool searches, struct buffer *text);

#endif
