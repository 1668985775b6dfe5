#include "stream/record.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/text.h"

#include <errno.h>
#include <string.h>

enum {
    RECORD_END = 0,
    NUMBER_BYTES_MAX = 10,
    /* The most that a header takes, or a record without its bytes. */
    FIXED_BYTES_MAX = 1024,
};

/* The fields that a record can have, in their order. */
enum {
    HAS_DIRECTORY = 1 << 0,
    HAS_NAME = 1 << 1,
    HAS_CHILD = 1 << 2,
    HAS_OLD = 1 << 3,
    HAS_ATTRIBUTES = 1 << 4,
    HAS_OFFSET = 1 << 5,
    HAS_LENGTH = 1 << 6,
    HAS_BYTES = 1 << 7,
};

static const uint8_t fields_of[EDIT_KINDS] = {
    [EDIT_FIND] = HAS_DIRECTORY | HAS_NAME,
    [EDIT_MAKE] = HAS_DIRECTORY | HAS_NAME,
    [EDIT_REMOVE] = HAS_DIRECTORY | HAS_NAME | HAS_CHILD,
    [EDIT_DIRECTORY] = HAS_DIRECTORY | HAS_ATTRIBUTES,
    [EDIT_NEW_FILE] = HAS_ATTRIBUTES,
    [EDIT_OLD_FILE] = HAS_DIRECTORY | HAS_NAME | HAS_OLD | HAS_ATTRIBUTES,
    [EDIT_LINK] = HAS_DIRECTORY | HAS_NAME,
    [EDIT_DATA] = HAS_OFFSET | HAS_LENGTH | HAS_BYTES,
    [EDIT_HOLE] = HAS_OFFSET | HAS_LENGTH,
    [EDIT_XATTR] = HAS_NAME | HAS_LENGTH | HAS_BYTES,
    [EDIT_DROP_XATTR] = HAS_NAME,
};

/* --- Writing --- */

static void put_number(uint8_t **at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        put_u8(at, (uint8_t)(number | 0x80));
    put_u8(at, (uint8_t)number);
}

static void put_text(uint8_t **at, const char *text)
{
    size_t length = strlen(text);
    put_u8(at, (uint8_t)length);
    put_bytes(at, text, length);
}

static void put_time(uint8_t **at, struct timespec time)
{
    put_number(at, (uint64_t)time.tv_sec);
    put_number(at, (uint64_t)time.tv_nsec);
}

static void put_attributes(uint8_t **at, const struct fs_attr *attr)
{
    put_number(at, attr->mode);
    put_number(at, attr->uid);
    put_number(at, attr->gid);
    put_number(at, attr->device);
    put_number(at, attr->size);
    put_time(at, attr->accessed);
    put_time(at, attr->modified);
    put_time(at, attr->changed);
    put_time(at, attr->born);
}

int record_put_header(struct buffer *content, const struct fs_delta_header *header)
{
    const struct snapshot_label *snapshot = &header->snapshot;
    uint8_t bytes[FIXED_BYTES_MAX];
    uint8_t *at = bytes;
    put_text(&at, snapshot->name);
    put_bytes(&at, snapshot->uuid.bytes, sizeof snapshot->uuid.bytes);
    put_number(&at, (uint64_t)snapshot->created_ns);
    put_number(&at, (uint64_t)snapshot->since_ns);
    put_text(&at, snapshot->note);
    put_text(&at, header->base_name);
    if (header->base_name[0] != '\0')
        put_bytes(&at, header->base.bytes, sizeof header->base.bytes);
    return buffer_append(content, bytes, (size_t)(at - bytes));
}

int record_put_edit(struct buffer *content, const struct fs_edit *edit)
{
    uint8_t fields = fields_of[edit->kind];
    uint8_t bytes[FIXED_BYTES_MAX];
    uint8_t *at = bytes;
    put_u8(&at, (uint8_t)edit->kind);
    if (fields & HAS_DIRECTORY)
        put_number(&at, edit->directory);
    if (fields & HAS_NAME)
        put_text(&at, edit->name);
    if (fields & HAS_CHILD)
        put_number(&at, edit->child);
    if (fields & HAS_OLD) {
        put_number(&at, edit->old_size);
        put_time(&at, edit->old_modified);
    }
    if (fields & HAS_ATTRIBUTES)
        put_attributes(&at, &edit->attr);
    if (fields & HAS_OFFSET)
        put_number(&at, edit->offset);
    if (fields & HAS_LENGTH)
        put_number(&at, edit->length);
    int result = buffer_append(content, bytes, (size_t)(at - bytes));
    return result == 0 && (fields & HAS_BYTES) && edit->packed_length == 0
               ? buffer_append(content, edit->bytes, edit->length)
               : result;
}

int record_put_end(struct buffer *content)
{
    return buffer_append(content, &(uint8_t){RECORD_END}, 1);
}

/* --- Reading. After a failure each function gives zeros. --- */

static uint64_t read_number(struct frame_reader *reader, uint64_t most)
{
    uint64_t number = 0;
    for (uint32_t index = 0; index < NUMBER_BYTES_MAX; index++) {
        uint8_t byte = frame_read_byte(reader);
        number |= (uint64_t)(byte & 0x7F) << 7 * index;
        if (number > most || (index == NUMBER_BYTES_MAX - 1 && byte > 1))
            break;
        if (byte < 0x80)
            return number;
    }
    frame_refuse(reader, "a number is too large");
    return 0;
}

static void read_bytes(struct frame_reader *reader, void *bytes, size_t length)
{
    const uint8_t *read = frame_read(reader, length);
    if (read)
        memcpy(bytes, read, length);
    else
        memset(bytes, 0, length);
}

/* `text` has room for `most` bytes and a NUL. */
static void read_text(struct frame_reader *reader, char *text, size_t most)
{
    size_t given = frame_read_byte(reader);
    size_t length = min_u64(given, most);
    read_bytes(reader, text, length);
    text[length] = '\0';
    if (strlen(text) != given)
        frame_refuse(reader, "a text is too long, or has a NUL");
}

static struct timespec read_time(struct frame_reader *reader)
{
    struct timespec time = {.tv_sec = (time_t)read_number(reader, UINT64_MAX)};
    time.tv_nsec = (long)read_number(reader, NS_PER_S - 1);
    return time;
}

static void read_attributes(struct frame_reader *reader, struct fs_attr *attr)
{
    attr->mode = (uint32_t)read_number(reader, UINT32_MAX);
    attr->uid = (uint32_t)read_number(reader, UINT32_MAX);
    attr->gid = (uint32_t)read_number(reader, UINT32_MAX);
    attr->device = read_number(reader, UINT64_MAX);
    attr->size = read_number(reader, FS_SIZE_MAX);
    attr->accessed = read_time(reader);
    attr->modified = read_time(reader);
    attr->changed = read_time(reader);
    attr->born = read_time(reader);
}

int record_read_header(struct frame_reader *reader, struct fs_delta_header *header)
{
    struct snapshot_label *snapshot = &header->snapshot;
    *header = (struct fs_delta_header){0};
    read_text(reader, snapshot->name, STORE_NAME_MAX);
    read_bytes(reader, snapshot->uuid.bytes, sizeof snapshot->uuid.bytes);
    snapshot->created_ns = (int64_t)read_number(reader, UINT64_MAX);
    snapshot->since_ns = (int64_t)read_number(reader, UINT64_MAX);
    read_text(reader, snapshot->note, STORE_NOTE_MAX);
    read_text(reader, header->base_name, STORE_NAME_MAX);
    bool has_base = header->base_name[0] != '\0';
    if (has_base)
        read_bytes(reader, header->base.bytes, sizeof header->base.bytes);
    if (!store_name_is_valid(snapshot->name) || !text_is_printable(snapshot->note) ||
        (has_base && !store_name_is_valid(header->base_name)))
        frame_refuse(reader, "a snapshot's name or note is not allowed");
    return reader->result;
}

int record_read_edit(struct frame_reader *reader, struct fs_edit *edit, char name[FS_NAME_MAX + 1])
{
    uint8_t kind = frame_read_byte(reader);
    if (kind >= EDIT_KINDS)
        frame_refuse(reader, "a record is of an unknown kind");
    if (kind == RECORD_END || kind >= EDIT_KINDS)
        return reader->result;
    uint8_t fields = fields_of[kind];
    *edit = (struct fs_edit){.kind = kind, .name = name};
    name[0] = '\0';
    if (fields & HAS_DIRECTORY)
        edit->directory = read_number(reader, UINT64_MAX);
    if (fields & HAS_NAME)
        read_text(reader, name, FS_NAME_MAX);
    if (fields & HAS_CHILD)
        edit->child = read_number(reader, UINT64_MAX);
    if (fields & HAS_OLD) {
        edit->old_size = read_number(reader, FS_SIZE_MAX);
        edit->old_modified = read_time(reader);
    }
    if (fields & HAS_ATTRIBUTES)
        read_attributes(reader, &edit->attr);
    if (fields & HAS_OFFSET)
        edit->offset = read_number(reader, FS_SIZE_MAX);
    if (fields & HAS_LENGTH)
        edit->length = read_number(reader, fields & HAS_BYTES ? EDIT_DATA_MAX : FS_SIZE_MAX);
    if (fields & HAS_BYTES)
        edit->bytes = frame_read(reader, edit->length);
    return reader->result < 0 ? reader->result : 1;
}
