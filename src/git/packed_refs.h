/* The file packed-refs. It has a record for each ref, sorted by name: a line "ID NAME", and for an
 * annotated tag a second line "^ID". */
#ifndef VOFS_SRC_GIT_PACKED_REFS_H
#define VOFS_SRC_GIT_PACKED_REFS_H

#include "src/git/state.h"

/* One view's file, mapped so that a search reads only a few pages. */
struct packed_refs {
    void *map;
    size_t map_length;
    const char *header, *start, *end; /* the records lie between the last two */
};

/* A record, which points into the file. */
struct packed_ref {
    const char *text; /* where the record is, or where it would belong */
    size_t length;    /* 0 if there is none */
    size_t id_length;
    const char *name;
    size_t name_length;
};

/* Opens a view's file. If there is none, it has no records. */
void packed_refs_open(struct repo *repo, enum fs_side side, struct packed_refs *file);
/* Releases a file that is open or all zeros. */
void packed_refs_close(struct packed_refs *file);
/* Returns the record that begins at `at`, which has no length at the end of the file. */
struct packed_ref packed_refs_at(const struct packed_refs *file, const char *at);
/* Returns the record of a ref. */
struct packed_ref packed_refs_find(const struct packed_refs *file, const char *name);
/* Compares the names of two records, as strcmp() does. */
int packed_ref_compare(const struct packed_ref *a, const struct packed_ref *b);
/* Whether two records have the same bytes, or are both missing. */
bool packed_ref_equals(const struct packed_ref *a, const struct packed_ref *b);

/* Writes the live tree's file to the scratch view, with some records changed. `edits` are struct
 * packed_ref from the transaction's file; one without length removes the record of its name. */
void packed_refs_write(struct repo *repo, const struct packed_refs files[VERSIONS],
                       struct buffer *edits);

#endif
