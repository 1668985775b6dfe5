#include "base/console.h"

#include "base/text.h"

#include <fcntl.h>
#include <stdarg.h>
#include <unistd.h>

#define CLEAR_LINE "\r\033[K"

static bool shows_status;

void console_init(void)
{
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
}

void console_status(const char *line, bool stays)
{
    if (!isatty(STDERR_FILENO))
        return;
    fprintf(stderr, CLEAR_LINE "%s%s", line, stays ? "\n" : "");
    shows_status = !stays;
}
