/* Fetching the JSON reports of a mount's daemon, and printing them. */
#ifndef VOFS_SRC_CLI_REPORTS_H
#define VOFS_SRC_CLI_REPORTS_H

#include "api/vofs.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Returns one of the reports of libvofs, which the caller releases. On failure, prints why and
 * returns NULL. */
json_t *fetch_report(struct vofs_mount *mount, enum vofs_report report);
/* Like fetch_report(), for the query `word`, which the daemon must answer in JSON. `argument` may
 * be NULL. */
json_t *fetch_answer(struct vofs_mount *mount, const char *word, const char *argument);

/* Prints the array `items`, and releases it. With --json it is printed whole; otherwise `print` is
 * called for each item. */
enum exit_status print_items(const struct call *call, json_t *items,
                             void (*print)(const json_t *item));
/* Fetches a report that is an array from the call's mount, and passes it to print_items(). */
enum exit_status print_report(const struct call *call, enum vofs_report report,
                              void (*print)(const json_t *item));

/* Returns the string member `key`, which `object` still owns, or "" if there is no such string. */
const char *text_of(const json_t *object, const char *key);
/* Returns the integer member `key`, or 0 if there is no such integer. */
long long number_of(const json_t *object, const char *key);
/* Returns the integer or real member `key`, or 0 if there is no such number. */
double real_of(const json_t *object, const char *key);

#endif
