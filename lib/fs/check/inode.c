/* Checks one inode against its own members. */
#include "fs/layout/inode.h"
#include "base/arith.h"
#include "fs/check/checker.h"
#include "fs/core/op.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/tree/content.h"
#include "fs/types.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

/* What a scan of an inode's members has found. */
struct tally {
    struct checker *checker;
    const struct inode *inode; /* if NULL, the scan only counts, and reads nothing */
    uint64_t dirents;
    uint64_t blocks;
    uint64_t end; /* the offset in the file at which the last block ends */
    uint64_t lost_blocks;
    uint64_t first_lost;  /* the offset in the file of the first unreadable block */
    uint64_t bad_members; /* unreadable or invalid; their deletion is in the batch */
};

/* Reads a chunk. If it is damaged, reads it again block by block to count the lost blocks. */
static int read_chunk(struct tally *tally, const struct store_key *key, uint64_t start,
                      uint32_t present)
{
    struct checker *checker = tally->checker;
    int result =
        store_read(checker->op.view, key, 0, checker->chunk, bit_span(present) * STORE_BLOCK_BYTES);
    if (!is_damage(checker, result))
        return result;
    for (uint32_t rest = present; rest != 0; rest &= rest - 1) {
        uint32_t offset = lowest_bit(rest) * STORE_BLOCK_BYTES;
        result = store_read(checker->op.view, key, offset, checker->chunk, STORE_BLOCK_BYTES);
        if (result < 0 && !is_damage(checker, result))
            return result;
        if (result < 0 && tally->lost_blocks++ == 0)
            tally->first_lost = start + offset;
    }
    return 0;
}

static int tally_chunk(struct tally *tally, const struct store_key *key, uint64_t index)
{
    uint32_t present = store_blocks(tally->checker->op.view, key);
    uint64_t start = index * tally->checker->op.fs->chunk_bytes;
    tally->blocks += count_bits(present);
    tally->end = start + (uint64_t)bit_span(present) * STORE_BLOCK_BYTES;
    return tally->inode ? read_chunk(tally, key, start, present) : 0;
}

static int tally_member(void *context, const struct store_key *key)
{
    struct tally *tally = context;
    struct op *op = &tally->checker->op;
    uint32_t mode = tally->inode ? tally->inode->attr.mode : 0;
    bool has_chunks =
        !tally->inode || S_ISREG(mode) || (S_ISLNK(mode) && tally->inode->inline_length == 0);
    uint64_t number;
    char name[FS_NAME_MAX + 1];
    if (has_chunks && parse_numbered(key, MEMBER_CHUNK, &number) &&
        number <= FS_SIZE_MAX / op->fs->chunk_bytes)
        return tally_chunk(tally, key, number);
    if ((!tally->inode || S_ISDIR(mode)) && parse_dirent(key, &number, name) &&
        number == name_hash(op->fs, name)) {
        tally->dirents++;
        return 0;
    }
    if (!tally->inode || (!S_ISDIR(mode) && parse_alias(key, &number, name)))
        return 0;
    uint32_t length;
    int result = -EBADMSG;
    if (parse_xattr(key, name))
        result = store_get(op->view, key, tally->checker->chunk, op->fs->chunk_bytes, &length);
    if (!is_damage(tally->checker, result))
        return result;
    tally->bad_members++;
    batch_delete(&op->batch, op->view, key);
    return 0;
}

static uint64_t blocks_spanned(uint64_t size)
{
    return size / STORE_BLOCK_BYTES + (size % STORE_BLOCK_BYTES != 0);
}

/* Infers a file's size from its blocks. The last block is padded with zeros, and few files end in a
 * zero byte, so the size is taken to end at the last nonzero byte. */
static void guess_size(struct checker *checker, struct family *family, struct inode *inode,
                       const struct tally *tally)
{
    struct op *op = &checker->op;
    uint64_t size = min_u64(tally->end, FS_SIZE_MAX);
    inode->inline_length = 0;
    inode->attr.size = 0;
    if (tally->end > 0 && chunk_read(op, inode, tally->end - STORE_BLOCK_BYTES, checker->chunk,
                                     STORE_BLOCK_BYTES) == 0)
        while (size % STORE_BLOCK_BYTES != 1 && checker->chunk[(size - 1) % STORE_BLOCK_BYTES] == 0)
            size--;
    inode->attr.size = size;
    /* If records were lost, the holes may be lost data. Counting them makes reading them fail. */
    inode->attr.blocks =
        store_has_lost_records(op->fs->container) ? blocks_spanned(size) : tally->blocks;
    family->size_is_guessed = true;
}

static int check_block_count(struct checker *checker, struct family *family, struct inode *inode,
                             const struct tally *tally)
{
    /* If blocks are missing, the count is not repaired, so that reading the holes still fails. */
    uint64_t lost =
        excess_u64(min_u64(inode->attr.blocks, blocks_spanned(inode->attr.size)), tally->blocks);
    bool overlong = tally->end >= inode->attr.size + STORE_BLOCK_BYTES;
    bool is_old = overlong || tally->blocks > inode->attr.blocks;
    if (lost > 0 && !is_old)
        return checker_report(checker, family->path, "%" PRIu64 " KiB of data are lost",
                              lost * (STORE_BLOCK_BYTES / KIB));
    if (tally->blocks == inode->attr.blocks && !is_old)
        return 0;
    inode->attr.blocks = tally->blocks;
    if (is_old && S_ISREG(inode->attr.mode))
        guess_size(checker, family, inode, tally);
    inode_put(&checker->op, inode);
    return checker_report(checker, family->path, "%s",
                          is_old ? "its latest inode is lost, and its exact size with it"
                                 : "its count of blocks is wrong");
}

int check_members(struct checker *checker, struct family *family, struct inode *inode)
{
    struct store_key key = inode_key(family->ino);
    struct tally tally = {.checker = checker, .inode = inode};
    int result = store_scan(checker->op.view, &key, tally_member, &tally);
    if (result == 0 && tally.bad_members > 0) {
        inode_put(&checker->op, inode);
        result = checker_report(checker, family->path,
                                "%" PRIu64 " extended attributes or other parts are damaged",
                                tally.bad_members);
    }
    checker->data_problems += tally.lost_blocks > 0;
    if (result == 0 && tally.lost_blocks > 0)
        result = checker_add_unreadable(checker, family->ino);
    if (result == 0 && tally.lost_blocks > 0)
        result = checker_report(checker, family->path,
                                "%" PRIu64 " KiB of data cannot be read, first at byte %" PRIu64,
                                tally.lost_blocks * STORE_BLOCK_BYTES / KIB, tally.first_lost);
    return result < 0 ? result : check_block_count(checker, family, inode, &tally);
}

int check_inode(struct checker *checker, struct family *family, uint32_t type, struct inode *inode)
{
    struct op *op = &checker->op;
    int result = inode_load(op->view, family->ino, inode);
    family->is_usable = result == 0;
    family->is_directory = result == 0 && S_ISDIR(inode->attr.mode);
    if (result == 0)
        family->summary = (struct inode_summary){inode->attr.mode & S_IFMT, inode->attr.links,
                                                 inode->attr.parent, inode->name_hash};
    if (result != -ESTALE && !is_damage(checker, result))
        return result;

    struct store_key key = inode_key(family->ino);
    struct tally tally = {.checker = checker};
    store_scan(op->view, &key, tally_member, &tally);
    family->is_directory = type == S_IFDIR || tally.dirents > 0;
    if (!family->is_directory && (tally.blocks == 0 || (type != S_IFREG && type != 0))) {
        inode_delete(op, family->ino);
        return checker_report(checker, family->path, "its inode is lost, and its content with it");
    }
    inode_init(inode, family->ino, family->is_directory ? S_IFDIR | 0700 : S_IFREG | 0600,
               (struct fs_owner){getuid(), getgid()}, op->now);
    inode->attr.parent = FS_ROOT;
    inode->attr.size = tally.dirents;
    if (!family->is_directory)
        guess_size(checker, family, inode, &tally);
    family->is_usable = true;
    inode_put(op, inode);
    return checker_report(checker, family->path, "its inode is lost: owner, mode, times%s",
                          family->is_directory ? "" : " and exact size");
}
