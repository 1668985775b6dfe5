#include "base/secret.h"

#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

enum {
    /* Room to read past the limit, which detects a secret that is too long, and for UTF-16 to grow
     * by half when it becomes UTF-8. */
    ROOM_BYTES = 2 * SECRET_BYTES_MAX,
    BYTE_ORDER_MARK = 0xFEFF,
    HIGH_SURROGATE = 0xD800,
    LOW_SURROGATE = 0xDC00,
    SURROGATE_BITS = 0x3FF,
};

void *secret_allocate(size_t size)
{
    return sodium_init() < 0 ? NULL : sodium_malloc(size);
}

void secret_wipe(struct secret *secret)
{
    sodium_free(secret->bytes);
    secret->bytes = NULL;
    secret->length = 0;
}

static size_t put_utf8(uint8_t *out, uint32_t code)
{
    size_t length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = length; i-- > 1; code >>= 6)
        out[i] = (uint8_t)(0x80 | (code & 0x3F));
    out[0] = (uint8_t)(length == 1 ? code : 0xF00 >> length | code);
    return length;
}

/* Converts to UTF-8 and returns the length, or 0 if the input is not UTF-16. Unlike iconv(3), this
 * leaves no copy in ordinary memory. */
static size_t from_utf16(const uint8_t *in, size_t length, size_t high_byte, uint8_t *out)
{
    size_t done = 0;
    uint32_t high = 0;
    for (size_t at = 0; at < length; at += 2) {
        uint32_t unit = (uint32_t)in[at + high_byte] << 8 | in[at + 1 - high_byte];
        uint32_t kind = unit & ~(uint32_t)SURROGATE_BITS;
        if (unit == 0 || (kind == LOW_SURROGATE) != (high != 0))
            return 0;
        if (kind == LOW_SURROGATE)
            unit = 0x10000 + ((high & SURROGATE_BITS) << 10 | (unit & SURROGATE_BITS));
        high = kind == HIGH_SURROGATE ? unit : 0;
        if (high == 0)
            done += put_utf8(out + done, unit);
    }
    return high == 0 ? done : 0;
}

/* Copies the input, and converts it if it is UTF-16. UTF-16 is recognized by its byte-order mark,
 * or by zero bytes, which no other text has. */
static size_t decode(const uint8_t *in, size_t length, uint8_t *out)
{
    size_t zeros[2] = {0};
    for (size_t at = 0; at < length; at++)
        zeros[at % 2] += in[at] == 0;
    bool is_big = length >= 2 && (in[0] << 8 | in[1]) == BYTE_ORDER_MARK;
    bool is_little = length >= 2 && (in[1] << 8 | in[0]) == BYTE_ORDER_MARK;
    size_t done = 0;
    if (length % 2 == 0 && (is_big || is_little || zeros[0] + zeros[1] > 0))
        done = from_utf16(in, length, is_little || (!is_big && zeros[1] >= zeros[0]), out);
    if (done == 0 && length > 0)
        memcpy(out, in, done = length);
    return done;
}

static size_t strip(uint8_t *bytes, size_t length)
{
    size_t kept = 0;
    size_t at = length >= 3 && memcmp(bytes, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    for (; at < length; at++)
        if (bytes[at] != '\r' || at + 1 == length || bytes[at + 1] != '\n')
            bytes[kept++] = bytes[at];
    while (kept > 0 && (bytes[kept - 1] == '\n' || bytes[kept - 1] == '\r'))
        kept--;
    return kept;
}

int secret_set(struct secret *secret, const void *bytes, size_t length, struct error *error)
{
    if (length > SECRET_BYTES_MAX)
        return error_set(error, -ENOKEY, "has more than %d bytes", SECRET_BYTES_MAX);
    secret->bytes = secret_allocate(ROOM_BYTES);
    if (!secret->bytes)
        return -ENOMEM;
    if (secret->is_raw && length > 0)
        memcpy(secret->bytes, bytes, length);
    secret->length =
        secret->is_raw ? length : strip(secret->bytes, decode(bytes, length, secret->bytes));
    if (secret->length > 0)
        return 0;
    secret_wipe(secret);
    return error_set(error, -ENOKEY, "is empty");
}

static ssize_t read_file(const char *path, uint8_t *bytes)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = 0;
    ssize_t moved = fd < 0 ? -1 : 1;
    for (; moved > 0 && length <= SECRET_BYTES_MAX; length += moved)
        moved = TEMP_FAILURE_RETRY(read(fd, bytes + length, (size_t)(ROOM_BYTES - length)));
    length = moved < 0 ? -errno : length;
    if (fd >= 0)
        close(fd);
    return length;
}

/* Reads a line with the terminal's echo off. Signals that would end the program are blocked until
 * the echo is back on. */
static ssize_t read_without_echo(int terminal, const char *prompt, uint8_t *bytes)
{
    struct termios before;
    if (tcgetattr(terminal, &before) < 0)
        return -errno;
    sigset_t stop_signals;
    sigset_t mask;
    sigemptyset(&stop_signals);
    for (const int *number = (const int[]){SIGINT, SIGQUIT, SIGTERM, SIGHUP, 0}; *number; number++)
        sigaddset(&stop_signals, *number);
    sigprocmask(SIG_BLOCK, &stop_signals, &mask);
    struct termios without_echo = before;
    without_echo.c_lflag = (without_echo.c_lflag & ~(tcflag_t)ECHO) | ICANON;
    tcsetattr(terminal, TCSADRAIN, &without_echo);
    dprintf(terminal, "%s: ", prompt);
    struct pollfd events[] = {{terminal, POLLIN, 0},
                              {signalfd(-1, &stop_signals, SFD_CLOEXEC), POLLIN, 0}};
    ssize_t length = -ECANCELED;
    if (TEMP_FAILURE_RETRY(poll(events, 2, -1)) > 0 && events[1].revents == 0)
        length = (length = read(terminal, bytes, ROOM_BYTES)) < 0 ? -errno : length;
    tcsetattr(terminal, TCSADRAIN, &before);
    dprintf(terminal, "\n");
    if (events[1].fd >= 0)
        close(events[1].fd);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return length;
}

static ssize_t ask(const struct secret *secret, uint8_t *bytes, struct error *error)
{
    int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC | O_NOCTTY);
    if (terminal < 0)
        return error_set(error, -ENOKEY,
                         "needs a passphrase, and there is no terminal to ask on; give a file "
                         "that holds it, with %s",
                         secret->is_new ? "--passfile, or to passwd with --new-passfile"
                                        : "--passfile or the mount option passfile=");
    ssize_t length = read_without_echo(terminal, secret->prompt, bytes);
    if (length > 1 && secret->is_new) {
        uint8_t *again = bytes + ROOM_BYTES;
        if (read_without_echo(terminal, "Once more", again) != length ||
            sodium_memcmp(bytes, again, (size_t)length) != 0)
            length = error_set(error, -ENOKEY, "the two passphrases differ; nothing was changed");
    }
    close(terminal);
    return length;
}

int secret_fetch(struct secret *secret, struct error *error)
{
    if (secret->bytes)
        return 0;
    uint8_t *raw = secret_allocate((size_t)2 * ROOM_BYTES);
    if (!raw)
        return -ENOMEM;
    struct error cause = {0};
    ssize_t length = secret->file ? read_file(secret->file, raw) : ask(secret, raw, error);
    int result = length < 0 ? (int)length : secret_set(secret, raw, (size_t)length, &cause);
    sodium_free(raw);
    if (result == 0 || result == -ENOMEM || length == -ENOKEY)
        return result;
    if (!secret->file)
        return error_set(error, -ENOKEY, "the passphrase %s",
                         cause.text[0] ? cause.text : "could not be read");
    return error_set(error, -ENOKEY, "the file '%s' with its secret%s %s",
                     text_is_printable(secret->file) ? secret->file : "?", cause.text[0] ? "" : ":",
                     error_text(&cause, result));
}
