/* What the commands read from their user in common. */
#include "src/cli.h"
#include "src/size.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

bool take_size(const char *text, uint64_t *bytes)
{
    if (size_parse(text, bytes))
        return true;
    console_error(text, "not a size; write it like 512M or 1.5G");
    return false;
}

bool take_number(const char *text, uint64_t most, uint64_t *number)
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

/* Standard input may be a command's, and what that left unread is no answer if there is a terminal.
 */
bool is_confirmed(const char *question)
{
    FILE *terminal = fopen("/dev/tty", "re");
    char answer[16] = "";
    fflush(stdout);
    fprintf(stderr, "%s [y/N] ", question);
    fflush(stderr);
    if (!fgets(answer, sizeof answer, terminal ? terminal : stdin) || !terminal)
        fputc('\n', stderr);
    if (terminal)
        fclose(terminal);
    char *word = answer + strspn(answer, " \t");
    word[strcspn(word, " \t\r\n")] = '\0';
    return strcasecmp(word, "y") == 0 || strcasecmp(word, "yes") == 0;
}
