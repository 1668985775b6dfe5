#include "src/git/packed_refs.h"

#include "base/arith.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *after_line(const char *at, const char *end)
{
    const char *newline = memchr(at, '\n', (size_t)(end - at));
    return newline ? newline + 1 : end;
}

struct packed_ref packed_refs_at(const struct packed_refs *file, const char *at)
{
    const char *next = after_line(at, file->end);
    const char *space = memchr(at, ' ', (size_t)(next - at));
    struct packed_ref record = {.text = at, .name = at};
    if (space) {
        record.id_length = (size_t)(space - at);
        record.name = space + 1;
        record.name_length = (size_t)(next - record.name) - (next[-1] == '\n');
    }
    if (next < file->end && *next == '^')
        next = after_line(next, file->end);
    record.length = (size_t)(next - at);
    return record;
}

int packed_ref_compare(const struct packed_ref *a, const struct packed_ref *b)
{
    int order = memcmp(a->name, b->name, min_u64(a->name_length, b->name_length));
    return order != 0 ? order : compare_u64(a->name_length, b->name_length);
}

bool packed_ref_equals(const struct packed_ref *a, const struct packed_ref *b)
{
    return a->length == b->length && memcmp(a->text, b->text, a->length) == 0;
}

static int by_name(const void *left, const void *right)
{
    return packed_ref_compare(left, right);
}

static void sort_records(struct buffer *records)
{
    if (records->length > 0)
        qsort(records->data, records->length / sizeof(struct packed_ref), sizeof(struct packed_ref),
              by_name);
}

/* Puts a sorted copy in the place of the records. */
static void sort_file(struct repo *repo, struct packed_refs *file)
{
    struct buffer records = {0};
    for (struct packed_ref record = packed_refs_at(file, file->start); record.length > 0;
         record = packed_refs_at(file, record.text + record.length))
        plan_check(repo->plan, buffer_append(&records, &record, sizeof record));
    sort_records(&records);
    const struct packed_ref *all = records.data;
    char *copy = repo_own(repo, malloc(file->map_length)), *end = copy;
    for (size_t i = 0; copy && i < records.length / sizeof *all; i++)
        end = mempcpy(end, all[i].text, all[i].length);
    if (copy) {
        file->start = copy;
        file->end = end;
    }
    buffer_free(&records);
}

void packed_refs_open(struct repo *repo, enum fs_side side, struct packed_refs *file)
{
    static const char nothing[] = "";
    size_t size;
    *file = (struct packed_refs){.start = nothing, .end = nothing};
    int fd = repo_open_file(repo, side, "packed-refs", &size);
    if (fd < 0)
        return;
    void *map = size > 0 ? mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0) : NULL;
    plan_check(repo->plan, map == MAP_FAILED ? -errno : 0);
    close(fd);
    if (!map || map == MAP_FAILED)
        return;
    *file = (struct packed_refs){map, size, NULL, map, (const char *)map + size};
    if (*file->start == '#') {
        file->start = after_line(map, file->end);
        file->header = repo_format(repo, "%.*s", (int)(file->start - (char *)map), (char *)map);
    }
    if (!file->header || !strstr(file->header, " sorted "))
        sort_file(repo, file);
}

void packed_refs_close(struct packed_refs *file)
{
    if (file->map)
        munmap(file->map, file->map_length);
}

static struct packed_ref search(const struct packed_refs *file, struct packed_ref wanted)
{
    const char *low = file->start, *high = file->end;
    while (low < high) {
        const char *at = low + (high - low) / 2;
        while (at > low && (at[-1] != '\n' || *at == '^'))
            at--;
        struct packed_ref record = packed_refs_at(file, at);
        int order = packed_ref_compare(&record, &wanted);
        if (order == 0)
            return record;
        if (order < 0)
            low = at + record.length;
        else
            high = at;
    }
    return (struct packed_ref){.text = low, .name = wanted.name, .name_length = wanted.name_length};
}

struct packed_ref packed_refs_find(const struct packed_refs *file, const char *name)
{
    return search(file, (struct packed_ref){.name = name, .name_length = strlen(name)});
}

void packed_refs_write(struct repo *repo, const struct packed_refs files[VERSIONS],
                       struct buffer *edits)
{
    const struct packed_refs *live = &files[SIDE_LIVE];
    /* The header may promise that tags have their second line, which must hold for all records. */
    const char *header = files[SIDE_TRANSACTION].header;
    if (!header || (live->map && !same_text(header, live->header)))
        header = "# pack-refs with: sorted \n";
    struct buffer text = {0};
    plan_check(repo->plan, buffer_append(&text, header, strlen(header)));
    sort_records(edits);
    const struct packed_ref *all = edits->data;
    const char *copied = live->start;
    for (size_t i = 0; i < edits->length / sizeof *all; i++) {
        struct packed_ref old = search(live, all[i]);
        plan_check(repo->plan, buffer_append(&text, copied, (size_t)(old.text - copied)));
        plan_check(repo->plan, buffer_append(&text, all[i].text, all[i].length));
        copied = old.text + old.length;
    }
    plan_check(repo->plan, buffer_append(&text, copied, (size_t)(live->end - copied)));
    repo_write(repo, "packed-refs", 0, text.data, text.length);
    buffer_free(&text);
}
