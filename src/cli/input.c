#include "src/cli/input.h"

#include "base/console.h"
#include "src/cli/size.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    UNATTENDED_TRIES = 5
};

bool parse_size_argument(const char *text, uint64_t *bytes)
{
    if (size_parse(text, bytes))
        return true;
    console_error(text, "not a size; write it like 512M or 1.5G");
    return false;
}

bool parse_number_argument(const char *text, uint64_t most, uint64_t *number)
{
    if (!text)
        return true;
    errno = 0;
    *number = strtoull(text, NULL, 10);
    if (text[0] != '\0' && text[strspn(text, "0123456789")] == '\0' && errno == 0 &&
        *number <= most)
        return true;
    console_error(text, "not a whole number from 0 to %" PRIu64, most);
    return false;
}

enum answer {
    ANSWER_NO,
    ANSWER_YES,
    ANSWER_UNKNOWN,
};

static enum answer read_answer(FILE *in)
{
    char *line = NULL;
    char word[8] = "";
    char more;
    bool has_line = getline(&line, &(size_t){0}, in) > 0 && !ferror(in);
    int words = has_line ? sscanf(line, "%7s %c", word, &more) : 0;
    free(line);
    if (!has_line || !isatty(fileno(in))) /* the terminal has not echoed a newline */
        fputc('\n', stderr);
    if (words > 1)
        return ANSWER_UNKNOWN;
    if (strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0)
        return ANSWER_YES;
    bool is_no = word[0] == '\0' || strcasecmp(word, "n") == 0 || strcasecmp(word, "no") == 0;
    return is_no ? ANSWER_NO : ANSWER_UNKNOWN;
}

/* The terminal is preferred because standard input may have belonged to a command under 'vofs run',
 * and what that command left unread is no answer. Without a terminal, only the first few lines
 * count. */
bool is_confirmed(const char *question)
{
    FILE *terminal = fopen("/dev/tty", "re");
    enum answer answer = ANSWER_UNKNOWN;
    fflush(stdout);
    for (int tries = 0; answer == ANSWER_UNKNOWN && (terminal || tries < UNATTENDED_TRIES);
         tries++) {
        fprintf(stderr, "%s%s [y/N] ", tries > 0 ? "Please answer y or n. " : "", question);
        fflush(stderr);
        answer = read_answer(terminal ? terminal : stdin);
    }
    if (terminal)
        fclose(terminal);
    return answer == ANSWER_YES;
}
