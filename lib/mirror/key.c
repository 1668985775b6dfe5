#include "mirror/key.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <string.h>
#include <unistd.h>

enum {
    DIGITS = 2 * MIRROR_KEY_BYTES
};

/* Removes what an editor may have put around and between the digits: white space, a byte-order
 * mark, and the zero bytes of UTF-16. None of these is a digit, so no encoding need be known. */
static void remove_padding(struct secret *text)
{
    static const char padding[] = " \t\r\n\xEF\xBB\xBF\xFE\xFF"; /* with its NUL */
    size_t kept = 0;
    for (size_t i = 0; i < text->length; i++)
        if (!memchr(padding, text->bytes[i], sizeof padding))
            text->bytes[kept++] = text->bytes[i];
    text->length = kept;
}

int mirror_key_load(const char *path, struct mirror_key **key, struct error *error)
{
    struct secret text = {.file = path, .is_raw = true};
    size_t length = 0;
    *key = secret_allocate(sizeof **key);
    int result = *key ? secret_fetch(&text, error) : -ENOMEM;
    remove_padding(&text);
    if (result == 0 && (sodium_hex2bin((*key)->bytes, MIRROR_KEY_BYTES, (const char *)text.bytes,
                                       text.length, NULL, &length, NULL) != 0 ||
                        length != MIRROR_KEY_BYTES))
        result = error_set(error, -ENOKEY,
                           "the mirror's key file does not hold %d hexadecimal digits; 'vofs "
                           "mirror keygen' makes one",
                           DIGITS);
    secret_wipe(&text);
    if (result != 0) {
        sodium_free(*key);
        *key = NULL;
    }
    return result;
}

int mirror_key_create(const char *path, const struct env *env, struct error *error)
{
    struct {
        struct mirror_key key;
        char text[DIGITS + 1];
    } *made = secret_allocate(sizeof *made);
    if (!made)
        return -ENOMEM;
    env->random(env->context, made->key.bytes, sizeof made->key.bytes);
    sodium_bin2hex(made->text, sizeof made->text, made->key.bytes, sizeof made->key.bytes);
    made->text[DIGITS] = '\n';
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    ssize_t written = fd < 0 ? -1 : write(fd, made->text, sizeof made->text);
    int result = written < 0 ? -errno : written <= DIGITS ? -ENOSPC : fsync(fd) < 0 ? -errno : 0;
    sodium_free(made);
    if (fd >= 0)
        close(fd);
    if (fd >= 0 && result < 0)
        unlink(path);
    return result == -EEXIST ? error_set(error, result, "exists, and a key is never overwritten")
                             : result;
}
