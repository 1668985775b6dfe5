/* The fuzzer's target for 'vofs receive'. The first byte of an input chooses what the rest is: the
 * records of a stream from the sample's base, those of a full stream, or the frames of a full
 * stream. */
#include "base/arith.h"
#include "base/bytes.h"
#include "base/crc.h"
#include "stream/record.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/targets.h"
#include "tests/support/memory.h"
#include "tests/support/site.h"

#include <sys/stat.h>

enum form {
    RECORDS_ON_BASE,
    RECORDS_IN_FULL,
    FRAMES,
    FORMS,
};

static const struct flash_params params = {.image_bytes = MIB, .dies = 2, .pages_per_block = 8};

static struct fs_ref make(struct fs *fs, uint64_t directory, const char *name, uint32_t mode)
{
    struct fs_attr attr = {0};
    require(fs_create(fs, (struct fs_ref){LIVE_VIEW, directory}, name,
                      &(struct fs_new){.mode = mode, .target = "to"}, &attr) == 0,
            "the sample gets a name");
    return (struct fs_ref){LIVE_VIEW, attr.ino};
}

static int write_to(struct fs *fs, struct fs_ref file, uint64_t offset, const char *bytes,
                    size_t length)
{
    return fs_write(fs, LIVE_VIEW, &(struct fs_extent){file.ino, offset, length, bytes}, 1);
}

static int keep(struct fs *fs, const char *name)
{
    return fs_create_view(fs, &(struct view_request){.name = name}, &(struct view_id){0});
}

static int put_edit(void *context, const struct fs_edit *edit)
{
    return record_put_edit(context, edit);
}

static struct {
    struct disk *empty, *with_base;
    struct fs_delta_header header;
    struct buffer records; /* of every kind */
} sample;

static void make_sample(void)
{
    static const char acl[] = "\2\0\0\0\1\0\6\0\0\0\0\0\4\0\4\0\0\0\0\0\x20\0\4\0\0\0\0\0";
    struct site site;
    site_start(&site, 1, params);
    struct fs *fs = site.fs;
    sample.empty = disk_after_kill(site.disk, 1);
    struct fs_ref root = {LIVE_VIEW, FS_ROOT};
    struct fs_ref a = make(fs, FS_ROOT, "a", S_IFDIR);
    struct fs_ref b = make(fs, a.ino, "b", S_IFDIR);
    struct fs_ref large = make(fs, b.ino, "f", S_IFREG);
    struct fs_ref small = make(fs, a.ino, "s", S_IFREG);
    make(fs, FS_ROOT, "l", S_IFLNK);
    make(fs, FS_ROOT, "e", S_IFDIR);
    int failed = write_to(fs, large, 4094, "span", 4) || write_to(fs, large, 20000, "tail", 4) ||
                 write_to(fs, small, 0, "text", 4) || fs_setxattr(fs, small, "user.a", "b", 1, 0) ||
                 fs_link(fs, root, "h", large.ino, &(struct fs_attr){0}) || keep(fs, "base") ||
                 fs_sync(fs);
    sample.with_base = disk_after_kill(site.disk, 1);

    struct fs_ref made = make(fs, FS_ROOT, "m", S_IFDIR);
    struct fs_delta *delta = NULL;
    uint64_t orphan;
    failed = failed || fs_rename(fs, a, "b", made.ino, "b", 0, &orphan) ||
             fs_remove(fs, root, "h", false, &orphan) || fs_remove(fs, root, "e", true, &orphan) ||
             fs_remove(fs, root, "l", false, &orphan) || fs_removexattr(fs, small, "user.a") ||
             fs_setxattr(fs, made, FS_DEFAULT_ACL, acl, sizeof acl - 1, 0) ||
             write_to(fs, large, 4096, NULL, 4096) || write_to(fs, small, 2, "more", 4) ||
             write_to(fs, make(fs, b.ino, "n", S_IFREG), 0, "new", 3) || keep(fs, "next") ||
             fs_delta_open(fs, "next", "base", &sample.header, &delta);
    require(!failed, "the sample is made");
    while (fs_delta_step(delta, put_edit, &sample.records, &site.error) > 0)
        continue;
    require(record_put_end(&sample.records) == 0, "the sample's records are listed");
    fs_delta_close(delta);
    site_stop(&site);
}

static void seal_frames(const uint8_t *frames, size_t length, struct buffer *stream)
{
    uint32_t crc = 0;
    require(frame_put_preamble(stream, &crc) == 0 && buffer_append(stream, frames, length) == 0,
            "there is memory");
    for (size_t start = PREAMBLE_BYTES; start + FRAME_HEADER_BYTES <= stream->length;) {
        uint8_t *header = (uint8_t *)stream->data + start;
        uint32_t stored = get_u32(&(const uint8_t *){header});
        start += FRAME_HEADER_BYTES + (size_t)stored;
        if (start > stream->length)
            return;
        crc = crc32c(crc32c(crc, header, 8), header + FRAME_HEADER_BYTES, stored);
        put_u32(&(uint8_t *){header + 8}, crc);
    }
}

static uint32_t count_views(struct fs *fs, struct view_info *last)
{
    uint32_t count = 0;
    for (struct view_info view = {0}; fs_next_view(fs, view.id, &view) == 0; count++)
        *last = view;
    return count;
}

bool run_stream(const uint8_t *input, size_t length)
{
    if (length == 0)
        return false;
    if (!sample.empty)
        make_sample();
    enum form form = input[0] % FORMS;
    struct fs_delta_header header = sample.header;
    struct buffer stream = {0};
    if (form != RECORDS_ON_BASE)
        header.base_name[0] = '\0';
    if (form == FRAMES)
        seal_frames(input + 1, length - 1, &stream);
    else
        forge_stream(&header, input + 1, length - 1, &stream);

    struct site site;
    struct view_info last;
    site_open(&site, disk_after_kill(form == RECORDS_ON_BASE ? sample.with_base : sample.empty, 1),
              LOG_WRITE);
    uint32_t views = count_views(site.fs, &last);
    bool accepted = site_receive(&site, stream.data, stream.length) == 0;
    require(site_is_sound(&site), site.error.text);
    require(count_views(site.fs, &last) == views + accepted, "only a sound stream adds a view");
    if (accepted)
        require(send_to_buffer(site.fs, last.name, NULL, &stream) == 0, "it can be sent on");
    else
        require(views == 0 || store_live_is_unchanged_since(
                                  store_view(store_container_at(site.store, 0), last.id)),
                "a refused stream changes nothing");
    site_stop(&site);
    buffer_free(&stream);
    return accepted;
}

void seed_stream(struct buffer *input)
{
    if (!sample.empty)
        make_sample();
    uint8_t *at = must_extend(input, 1 + sample.records.length);
    put_u8(&at, RECORDS_ON_BASE);
    put_bytes(&at, sample.records.data, sample.records.length);
}
