/* The functions of libgit2 that the command calls. */
#ifndef VOFS_SRC_LIBGIT2_CALLS_H
#define VOFS_SRC_LIBGIT2_CALLS_H

#include <git2.h>
#include <git2/sys/hashsig.h>
#include <git2/sys/odb_backend.h>
#include <git2/sys/repository.h>

#define LIBGIT2_CALLS(CALL)                                                                        \
    CALL(commit_committer)                                                                         \
    CALL(commit_create)                                                                            \
    CALL(commit_free)                                                                              \
    CALL(commit_lookup)                                                                            \
    CALL(commit_parent_id)                                                                         \
    CALL(commit_parentcount)                                                                       \
    CALL(commit_summary)                                                                           \
    CALL(commit_tree)                                                                              \
    CALL(commit_tree_id)                                                                           \
    CALL(config_add_file_ondisk)                                                                   \
    CALL(config_entry_free)                                                                        \
    CALL(config_foreach)                                                                           \
    CALL(config_free)                                                                              \
    CALL(config_get_entry)                                                                         \
    CALL(config_new)                                                                               \
    CALL(config_open_default)                                                                      \
    CALL(diff_buffers)                                                                             \
    CALL(error_last)                                                                               \
    CALL(graph_ahead_behind)                                                                       \
    CALL(hashsig_compare)                                                                          \
    CALL(hashsig_create)                                                                           \
    CALL(hashsig_free)                                                                             \
    CALL(ignore_path_is_ignored)                                                                   \
    CALL(index_add)                                                                                \
    CALL(index_free)                                                                               \
    CALL(index_get_byindex)                                                                        \
    CALL(index_has_conflicts)                                                                      \
    CALL(index_open)                                                                               \
    CALL(index_remove)                                                                             \
    CALL(index_write)                                                                              \
    CALL(libgit2_init)                                                                             \
    CALL(libgit2_opts)                                                                             \
    CALL(merge_base)                                                                               \
    CALL(merge_file)                                                                               \
    CALL(merge_file_result_free)                                                                   \
    CALL(object_free)                                                                              \
    CALL(object_lookup)                                                                            \
    CALL(object_type)                                                                              \
    CALL(odb_add_backend)                                                                          \
    CALL(odb_backend_data_alloc)                                                                   \
    CALL(odb_backend_loose)                                                                        \
    CALL(odb_exists_ext)                                                                           \
    CALL(odb_free)                                                                                 \
    CALL(odb_hashfile)                                                                             \
    CALL(odb_new)                                                                                  \
    CALL(odb_object_data)                                                                          \
    CALL(odb_object_free)                                                                          \
    CALL(odb_object_size)                                                                          \
    CALL(odb_object_type)                                                                          \
    CALL(odb_open)                                                                                 \
    CALL(odb_read)                                                                                 \
    CALL(odb_read_header)                                                                          \
    CALL(odb_write)                                                                                \
    CALL(oid_fromstr)                                                                              \
    CALL(oid_tostr_s)                                                                              \
    CALL(patch_free)                                                                               \
    CALL(patch_from_buffers)                                                                       \
    CALL(patch_print)                                                                              \
    CALL(reference_foreach_name)                                                                   \
    CALL(reference_free)                                                                           \
    CALL(reference_lookup)                                                                         \
    CALL(reference_symbolic_target)                                                                \
    CALL(reference_target)                                                                         \
    CALL(repository_free)                                                                          \
    CALL(repository_odb)                                                                           \
    CALL(repository_open_bare)                                                                     \
    CALL(repository_open_ext)                                                                      \
    CALL(repository_set_config)                                                                    \
    CALL(repository_set_workdir)                                                                   \
    CALL(repository_wrap_odb)                                                                      \
    CALL(signature_free)                                                                           \
    CALL(signature_now)                                                                            \
    CALL(tag_target_id)                                                                            \
    CALL(tree_create_updated)                                                                      \
    CALL(tree_entry_byindex)                                                                       \
    CALL(tree_entry_byname)                                                                        \
    CALL(tree_entry_bypath)                                                                        \
    CALL(tree_entry_filemode)                                                                      \
    CALL(tree_entry_free)                                                                          \
    CALL(tree_entry_id)                                                                            \
    CALL(tree_entry_name)                                                                          \
    CALL(tree_free)                                                                                \
    CALL(tree_lookup)

/* Pointers that git_library_load() fills in. git.tree_free is git_tree_free(), and so on. */
extern struct libgit2_calls {
#define LIBGIT2_MEMBER(name) __typeof__(git_##name) *(name);
    LIBGIT2_CALLS(LIBGIT2_MEMBER)
} git;

#endif
