/* Tab completion. The scripts in completion/ run 'vofs --complete SHELL TEXT REPLACED'. They are
 * installed with the program, and the protocol is private to them. */
#ifndef VOFS_SRC_MAIN_COMPLETION_H
#define VOFS_SRC_MAIN_COMPLETION_H

#include "src/cli/exit_status.h"

/* Prints the completions for `text`, the command line up to the cursor exactly as it was typed.
 * `shell` is "bash" or "zsh". `replaced` is the end of `text` that bash will replace. Fails, with
 * no message, without memory or if the cursor is still in the program's name.
 *
 * The first line of output gives the kind of answer:
 *
 *     files, directories, programs   the shell is to find the candidates itself
 *     words                          candidates follow, one on each line
 *     parts                          like words, but no space is to be inserted after one
 *
 * For bash, a candidate is the fully quoted text to put in place of `replaced`. For zsh, it is a
 * word, a tab and a description, and zsh does the matching and quoting. The first line for zsh also
 * has a tab and then the start of the last word that is to stay, such as "--prefer=". */
enum exit_status complete(const char *shell, const char *text, const char *replaced);

#endif
