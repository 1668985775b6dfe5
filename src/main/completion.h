/* Answers the scripts in completion/, which are installed with it. It is no interface for others.
 */
#ifndef VOFS_SRC_MAIN_COMPLETION_H
#define VOFS_SRC_MAIN_COMPLETION_H

#include "src/cli/cli.h"

/* `text` is the command line up to the cursor, as typed. The first line of the answer is files,
 * directories or programs, which the shell finds itself; or words; or parts, which are words that
 * no space should follow. These come next, one a line:
 *
 *     for bash   what takes the place of `replaced`, the end of the text, with all its quoting
 *     for zsh    the word, a tab and what it means; zsh matches and quotes them itself
 *
 * For zsh, the start of the last word that is no part of them, such as --prefer=, follows on the
 * first line after a tab. */
enum exit_status complete(const char *shell, const char *text, const char *replaced);

#endif
