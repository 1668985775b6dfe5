/* Proves a view sound from its differences to a view that is known to be sound. Checking thousands
 * of snapshots then costs only as much as what changed between them.
 *
 * First, each key that differs is checked on its own, and its effect on the counts of inodes is
 * recorded. Then each affected inode must have changed by exactly those counts. Anything wrong just
 * makes the proof fail, and is left for check_tree() to find and describe. */
#include "base/arith.h"
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/reserved.h"
#include "fs/tree/path.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    /* If a file has shrunk by more chunks than this, a full check is cheaper than testing each. */
    TRUNCATED_CHUNKS_MAX = 1 << 16,
};

/* By how much an inode's counts should be higher in the view than in the sound one. `names` counts
 * the directory entries that lead to it, and `dirents` those that are in it. */
struct difference {
    uint64_t ino;
    int64_t names, dirents, subdirectories, blocks;
};

struct proof {
    struct checker *checker;
    const struct view *sound, *view;
    struct buffer differences;
};

static bool add(struct proof *proof, struct difference difference)
{
    return buffer_append(&proof->differences, &difference, sizeof difference) == 0;
}

/* Loads an inode, and returns false on an error. A missing one reads as mode 0 with zero counts. */
static bool load(const struct view *view, uint64_t ino, struct inode *inode)
{
    int result = inode_load(view, ino, inode);
    if (result == -ESTALE)
        inode->attr = (struct fs_attr){.ino = ino};
    return result == 0 || result == -ESTALE;
}

/* Returns true if the name does not lead to the inode, or if it does, has the right type, and the
 * inode leads back to it. */
static bool leads_back(const struct proof *proof, const struct inode *inode, uint64_t directory,
                       const char *name)
{
    const struct fs *fs = proof->checker->op.fs;
    struct member_key member;
    struct directory_entry dirent;
    return dirent_find(proof->view, dirent_key(&member, fs, directory, name), &dirent) == 0 &&
           (dirent.ino != inode->attr.ino ||
            (dirent.type == (inode->attr.mode & S_IFMT) &&
             inode_has_name(fs, proof->view, inode, directory, name)));
}

/* Records the effect of a directory entry that has appeared (`sign` 1) or disappeared (-1). */
static bool count_dirent(struct proof *proof, uint64_t directory, struct directory_entry dirent,
                         int64_t sign)
{
    return dirent.ino == 0 ||
           (add(proof, (struct difference){dirent.ino, .names = sign}) &&
            add(proof, (struct difference){directory, .dirents = sign,
                                           .subdirectories = dirent.type == S_IFDIR ? sign : 0}));
}

static bool prove_dirent(struct proof *proof, const struct store_key *key,
                         const struct inode *owner)
{
    struct directory_entry was;
    struct directory_entry is;
    if (dirent_find(proof->sound, key, &was) < 0 || dirent_find(proof->view, key, &is) < 0 ||
        !count_dirent(proof, key->owner, was, -1) || !count_dirent(proof, key->owner, is, 1))
        return false;
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    struct inode target;
    return is.ino == 0 ||
           (S_ISDIR(owner->attr.mode) && parse_dirent(key, &hash, name) &&
            hash == name_hash(proof->checker->op.fs, name) &&
            (key->owner != FS_ROOT || strcmp(name, FS_CONTROL_NAME) != 0) &&
            load(proof->view, is.ino, &target) && leads_back(proof, &target, key->owner, name));
}

/* Whether all blocks in the mask `present` of a chunk start within the file's size. */
static bool lies_within(const struct proof *proof, const struct inode *file, uint64_t index,
                        uint32_t present)
{
    uint32_t chunk_bytes = proof->checker->op.fs->chunk_bytes;
    return present == 0 ||
           (index <= FS_SIZE_MAX / chunk_bytes &&
            index * chunk_bytes + (uint64_t)(bit_span(present) - 1) * STORE_BLOCK_BYTES <
                file->attr.size);
}

static bool prove_chunk(struct proof *proof, const struct store_key *key, const struct inode *owner)
{
    struct checker *checker = proof->checker;
    uint32_t present = store_blocks(proof->view, key);
    int64_t blocks = (int64_t)count_bits(present) - count_bits(store_blocks(proof->sound, key));
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index) || !lies_within(proof, owner, index, present) ||
        !add(proof, (struct difference){key->owner, .blocks = blocks}))
        return false;
    if (present == 0)
        return true;
    int result =
        store_read(proof->view, key, 0, checker->chunk, bit_span(present) * STORE_BLOCK_BYTES);
    return is_damage(checker, result) ? checker_add_unreadable(checker, key->owner) == 0
                                      : result == 0;
}

static bool prove_member(struct proof *proof, const struct store_key *key,
                         const struct inode *owner)
{
    struct checker *checker = proof->checker;
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    if (key_is(key, MEMBER_DIRENT))
        return prove_dirent(proof, key, owner);
    if (key_is(key, MEMBER_CHUNK))
        return prove_chunk(proof, key, owner);
    bool exists = store_blocks(proof->view, key) != 0;
    if (parse_alias(key, &directory, name))
        return exists ? !S_ISDIR(owner->attr.mode) : leads_back(proof, owner, directory, name);
    return !exists ||
           (parse_xattr(key, name) && store_get(proof->view, key, checker->chunk,
                                                checker->op.fs->chunk_bytes, &(uint32_t){0}) == 0);
}

static bool is_inode_number(uint64_t number)
{
    return number >= FS_ROOT && number >> FS_INO_BITS == 0;
}

static int compare_keys(const void *a, const void *b)
{
    const struct store_key *one = a;
    const struct store_key *other = b;
    int order = compare_u64(one->owner, other->owner);
    if (order == 0)
        order = compare_u64(one->name_length, other->name_length);
    return order != 0 ? order : memcmp(one->name, other->name, one->name_length);
}

/* Checks each differing key, and collects the differences. The keys are sorted, and may repeat. */
static bool prove_keys(struct proof *proof, const struct store_key *keys, size_t count)
{
    struct inode owner = {0};
    bool holds = true;
    for (const struct store_key *key = keys; key < keys + count && holds; key++) {
        uint64_t marked;
        if (key->owner == ORPHAN_MARK_OWNER && parse_numbered(key, MEMBER_ORPHAN, &marked) &&
            is_inode_number(marked))
            holds = add(proof, (struct difference){.ino = marked});
        if (!is_inode_number(key->owner) || (key > keys && compare_keys(key - 1, key) == 0))
            continue;
        if (owner.attr.ino != key->owner)
            holds = load(proof->view, key->owner, &owner) &&
                    add(proof, (struct difference){.ino = key->owner});
        holds = holds && (key->name_length == 0 || prove_member(proof, key, &owner));
    }
    return holds;
}

static bool reaches_root(const struct proof *proof, uint64_t ino)
{
    struct cycle_detector cycle = {0};
    for (struct inode inode; ino != FS_ROOT; ino = inode.attr.parent)
        if (cycle_detected(&cycle, ino) || inode_load(proof->view, ino, &inode) < 0)
            return false;
    return true;
}

static bool prove_directory(const struct proof *proof, const struct fs_attr *was,
                            const struct fs_attr *is, const struct difference *difference)
{
    int64_t names = (was->links > 0 && was->ino != FS_ROOT) + difference->names;
    if (is->size != was->size + (uint64_t)difference->dirents || is->blocks != 0)
        return false;
    if (is->links == 0)
        return is->ino != FS_ROOT && is->size == 0 && names == 0;
    return is->links == max_u32(was->links, 2) + difference->subdirectories &&
           names == (is->ino != FS_ROOT) &&
           ((was->links > 0 && was->parent == is->parent) || reaches_root(proof, is->ino));
}

/* Checks a file's link count and type, and that a truncation has left no block past the end. */
static bool prove_file(const struct proof *proof, const struct fs_attr *was,
                       const struct inode *file, const struct difference *difference)
{
    const struct fs_attr *is = &file->attr;
    bool may_have_chunks = S_ISREG(is->mode) || (S_ISLNK(is->mode) && file->inline_length == 0);
    if (is->links != was->links + difference->names || (is->blocks != 0 && !may_have_chunks))
        return false;
    uint32_t chunk_bytes = proof->checker->op.fs->chunk_bytes;
    uint64_t first = is->size / chunk_bytes;
    for (uint64_t index = first; is->size < was->size && index <= was->size / chunk_bytes;
         index++) {
        struct member_key chunk;
        if (index - first == TRUNCATED_CHUNKS_MAX ||
            !lies_within(
                proof, file, index,
                store_blocks(proof->view, numbered_key(&chunk, is->ino, MEMBER_CHUNK, index))))
            return false;
    }
    return true;
}

struct renamed {
    const struct proof *proof;
    const struct inode *inode;
};

static int does_not_lead_back(void *context, uint64_t directory, const char *name)
{
    const struct renamed *renamed = context;
    return !leads_back(renamed->proof, renamed->inode, directory, name);
}

/* Checks that an inode has changed by exactly the sum of its differences. */
static bool prove_inode(const struct proof *proof, const struct difference *difference)
{
    uint64_t ino = difference->ino;
    struct store_key key = inode_key(ino);
    struct inode was;
    struct inode is;
    if (!load(proof->sound, ino, &was) || !load(proof->view, ino, &is))
        return false;
    if (is.attr.mode == 0) {
        int64_t names = S_ISDIR(was.attr.mode) ? was.attr.links > 0 : was.attr.links;
        return ino != FS_ROOT && names + difference->names == 0 &&
               !store_scan(proof->view, &key, stop_at_once, NULL);
    }
    if ((was.attr.mode != 0 && (was.attr.mode & S_IFMT) != (is.attr.mode & S_IFMT)) ||
        is_orphan(proof->view, ino) != (is.attr.links == 0) ||
        is.attr.blocks != was.attr.blocks + (uint64_t)difference->blocks)
        return false;
    if (was.attr.links > 0 &&
        (was.attr.parent != is.attr.parent || was.name_hash != is.name_hash) &&
        scan_names(proof->checker->op.fs, proof->sound, &was, does_not_lead_back,
                   &(struct renamed){proof, &is}) != 0)
        return false;
    return S_ISDIR(is.attr.mode) ? prove_directory(proof, &was.attr, &is.attr, difference)
                                 : prove_file(proof, &was.attr, &is, difference);
}

/* Sums the differences of each inode, and checks the inode against them. */
static bool prove_inodes(struct proof *proof)
{
    buffer_sort(&proof->differences, sizeof(struct difference));
    const struct difference *all = proof->differences.data;
    size_t count = proof->differences.length / sizeof *all;
    bool holds = true;
    for (size_t i = 0; i < count && holds;) {
        struct difference sum = {.ino = all[i].ino};
        for (; i < count && all[i].ino == sum.ino; i++) {
            sum.names += all[i].names;
            sum.dirents += all[i].dirents;
            sum.subdirectories += all[i].subdirectories;
            sum.blocks += all[i].blocks;
        }
        holds = prove_inode(proof, &sum);
    }
    return holds;
}

static int list_key(void *keys, const struct store_key *key)
{
    return buffer_append(keys, key, sizeof *key);
}

bool check_changes(struct checker *checker, const struct view *sound)
{
    struct proof proof = {.checker = checker, .sound = sound, .view = checker->op.view};
    struct buffer keys = {0};
    bool holds = store_scan_changes(sound, proof.view, list_key, &keys) == 0;
    size_t count = keys.length / sizeof(struct store_key);
    if (holds && count > 0) {
        qsort(keys.data, count, sizeof(struct store_key), compare_keys);
        holds = prove_keys(&proof, keys.data, count) && prove_inodes(&proof);
    }
    buffer_free(&keys);
    buffer_free(&proof.differences);
    return holds;
}
