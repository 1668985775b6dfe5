/* Input from the user: numbers in arguments, and yes-or-no questions. */
#ifndef VOFS_SRC_CLI_INPUT_H
#define VOFS_SRC_CLI_INPUT_H

#include <stdbool.h>
#include <stdint.h>

/* Parses a size such as 512M. If the text is not a size, prints why and returns false. */
bool parse_size_argument(const char *text, uint64_t *bytes);
/* Parses a decimal number from 0 to `most`, or prints why it cannot and returns false. A NULL
 * `text` stands for an option that was not given: the call succeeds and leaves `*number`
 * unchanged. */
bool parse_number_argument(const char *text, uint64_t most, uint64_t *number);
/* Asks a question, and returns true if the user answers yes. The answer is read from the terminal,
 * or from standard input if there is no terminal. An answer that is neither yes nor no repeats the
 * question. An empty answer, the end of the input and a caught signal all mean no. */
bool is_confirmed(const char *question);

#endif
