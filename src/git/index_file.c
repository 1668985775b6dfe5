/* gitformat-index(5) has the format. */
#include "src/git/index_file.h"

#include <arpa/inet.h>

enum {
    HEADER_BYTES = 12,
    MODE_OFFSET = 24, /* within an entry; all else before the id is stat data */
    ID_OFFSET = 40,
    FLAG_EXTENDED = 0x40, /* in the first byte of the flags */
    EXTENSION_HEADER_BYTES = 8,
};

struct index_file {
    const char *bytes; /* followed by a NUL */
    size_t length;
};

static uint32_t number_at(const char *bytes)
{
    uint32_t number;
    memcpy(&number, bytes, sizeof number);
    return ntohl(number);
}

static size_t id_bytes_of(struct repo *repo)
{
    const char *config = repo_read(repo, SIDE_BASE, "config", 0, NULL);
    const char *format = config ? strcasestr(config, "objectformat") : NULL;
    return format && memmem(format, strcspn(format, "\n"), "sha256", 6) ? 32 : 20;
}

/* Returns the length of the entry at `at`, or 0 if it does not fit in the file. */
static size_t entry_length(const struct index_file *file, size_t at, size_t id_bytes)
{
    size_t length = ID_OFFSET + id_bytes + 2;
    if (at + length + 2 > file->length)
        return 0;
    const char *entry = file->bytes + at;
    if (entry[length - 2] & FLAG_EXTENDED)
        length += 2;
    bool is_compressed = number_at(file->bytes + 4) == 4;
    /* Version 4 has a number of varying length before the path, and no padding after it. */
    while (is_compressed && at + length < file->length && (entry[length++] & 0x80))
        continue;
    length += strlen(entry + length) + 1;
    length = is_compressed ? length : (length + 7) / 8 * 8;
    return at + length <= file->length ? length : 0;
}

/* Returns the extension that ties a split index to its shared part, which may have no length. */
static struct index_file link_of(const struct index_file *file, size_t at, size_t id_bytes)
{
    while (at + EXTENSION_HEADER_BYTES + id_bytes <= file->length) {
        size_t length = EXTENSION_HEADER_BYTES + (size_t)number_at(file->bytes + at + 4);
        if (memcmp(file->bytes + at, "link", 4) == 0 && at + length <= file->length)
            return (struct index_file){file->bytes + at, length};
        at += length;
    }
    return (struct index_file){"", 0};
}

bool index_file_has_changed(struct repo *repo, enum fs_side side, const char *name)
{
    if (!repo_has_changed(repo, side, name))
        return false;
    struct index_file old, new;
    old.bytes = repo_read(repo, SIDE_BASE, name, 0, &old.length);
    new.bytes = repo_read(repo, side, name, 0, &new.length);
    if (old.length < HEADER_BYTES || new.length < HEADER_BYTES ||
        memcmp(old.bytes, new.bytes, HEADER_BYTES) != 0)
        return true;
    size_t id_bytes = id_bytes_of(repo), at = HEADER_BYTES;
    for (uint32_t left = number_at(old.bytes + 8); left > 0; left--) {
        size_t length = entry_length(&old, at, id_bytes);
        if (length == 0 || at + length > new.length ||
            memcmp(old.bytes + at + MODE_OFFSET, new.bytes + at + MODE_OFFSET, 4) != 0 ||
            memcmp(old.bytes + at + ID_OFFSET, new.bytes + at + ID_OFFSET, length - ID_OFFSET) != 0)
            return true;
        at += length;
    }
    old = link_of(&old, at, id_bytes);
    new = link_of(&new, at, id_bytes);
    return old.length != new.length || memcmp(old.bytes, new.bytes, old.length) != 0;
}
