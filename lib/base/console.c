#include "base/console.h"

#include "base/text.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <unistd.h>

#define CLEAR_LINE "\r\033[K"

enum {
    LINE_BYTES = 5 * PATH_MAX /* room for a path with every byte escaped, and a message */
};

static bool shows_status;

void console_init(void)
{
    static char line[LINE_BYTES];
    (void)setvbuf(stderr, line, _IOLBF, sizeof line);
    int fd;
    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);
}

void console_error(const char *subject, const char *format, ...)
{
    fflush(stdout);
    flockfile(stderr);
    if (shows_status)
        fputs(CLEAR_LINE, stderr);
    fputs("vofs: ", stderr);
    if (subject) {
        text_put_quoted(stderr, subject);
        fputs(": ", stderr);
    }
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    funlockfile(stderr);
}

void console_status(const char *line, bool stays)
{
    if (!isatty(STDERR_FILENO))
        return;
    fprintf(stderr, CLEAR_LINE "%s%s", line, stays ? "\n" : "");
    fflush(stderr);
    shows_status = !stays;
}
