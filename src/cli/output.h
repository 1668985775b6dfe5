/* Error messages and JSON output. In each message, `subject` is the path or name that it is about,
 * or NULL. Each `code` is a negative errno. */
#ifndef VOFS_SRC_CLI_OUTPUT_H
#define VOFS_SRC_CLI_OUTPUT_H

#include "base/error.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Prints the text of `error`, or the usual text for `code` if `error` has none. Returns
 * STATUS_FAILED. */
enum exit_status fail(const char *subject, const struct error *error, int code);
/* Prints what `code` means when a mount has returned it, and what the user can do next. Returns
 * STATUS_FAILED. */
enum exit_status fail_on_mount(const char *subject, int code);
/* Prints `json` on standard output, and releases it. NULL is reported as a lack of memory, so the
 * result of json_pack() can be passed unchecked. */
enum exit_status print_json(json_t *json);

#endif
