/* The functions of libgit2 that this folder calls. */
#ifndef VOFS_SRC_GIT_CALLS_H
#define VOFS_SRC_GIT_CALLS_H

#include <git2.h>
#include <git2/sys/hashsig.h>

#define LIBGIT2_CALLS(CALL)                                                                        \
    CALL(blob_free)                                                                                \
    CALL(blob_lookup)                                                                              \
    CALL(blob_rawcontent)                                                                          \
    CALL(blob_rawsize)                                                                             \
    CALL(diff_buffers)                                                                             \
    CALL(error_last)                                                                               \
    CALL(hashsig_compare)                                                                          \
    CALL(hashsig_create)                                                                           \
    CALL(hashsig_free)                                                                             \
    CALL(libgit2_init)                                                                             \
    CALL(libgit2_opts)                                                                             \
    CALL(merge_file)                                                                               \
    CALL(merge_file_result_free)

/* Pointers that git_library_load() fills in. git.blob_free is git_blob_free(), and so on. */
extern struct libgit2_calls {
#define LIBGIT2_MEMBER(name) __typeof__(git_##name) *(name);
    LIBGIT2_CALLS(LIBGIT2_MEMBER)
} git;

#endif
