/* The list of what a commit or a rollback changes, for callers that cache the live tree. */
#include "fs/merge/changes.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/types.h"

#include <sodium.h>
#include <string.h>

int changes_add(void *changes, const struct store_key *key)
{
    struct fs_changes *self = changes;
    if (key->name_length == 0)
        return buffer_append(&self->inos, &key->owner, sizeof key->owner);
    uint64_t ino;
    if (key->owner == ORPHAN_MARK_OWNER && parse_numbered(key, MEMBER_ORPHAN, &ino) &&
        ino > FS_ROOT)
        return buffer_append(&self->orphans, &ino, sizeof ino);
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!parse_dirent(key, &hash, name))
        return 0;
    int result = buffer_append(&self->names, &key->owner, sizeof key->owner);
    return result < 0 ? result : buffer_append_text(&self->names, name);
}

bool fs_changes_next_name(const struct buffer *names, size_t *cursor, uint64_t *directory,
                          const char **name)
{
    if (*cursor >= names->length)
        return false;
    memcpy(directory, (const char *)names->data + *cursor, sizeof *directory);
    *name = (const char *)names->data + *cursor + sizeof *directory;
    *cursor += sizeof *directory + strlen(*name) + 1;
    return true;
}

uint64_t fs_name_hash(uint64_t directory, const char *name)
{
    uint64_t key[2] = {directory};
    uint64_t hash;
    crypto_shorthash_siphash24((uint8_t *)&hash, (const uint8_t *)name, strlen(name),
                               (const uint8_t *)key);
    return hash | 1;
}

void fs_changes_clear(struct fs_changes *changes)
{
    changes->inos.length = changes->names.length = changes->orphans.length = 0;
    changes->sizes.length = changes->kept.length = changes->overridden.length = 0;
    changes->renumbered.length = 0;
}

void fs_changes_free(struct fs_changes *changes)
{
    buffer_free(&changes->kept);
    buffer_free(&changes->overridden);
    buffer_free(&changes->renumbered);
    buffer_free(&changes->orphans);
    buffer_free(&changes->sizes);
    buffer_free(&changes->inos);
    buffer_free(&changes->names);
}
