/* Git repositories in a merge: finding them, and settling what the two sides have done to them.
 * docs/git.md has the rules. */
#ifndef VOFS_SRC_GIT_REPOSITORY_H
#define VOFS_SRC_GIT_REPOSITORY_H

#include "base/buffer.h"
#include "src/plan/plan.h"
#include "src/tree/differences.h"

/* Finds the git directories in which a transaction has changed something, without libgit2.
 * `changed_directories` lists the directories in which it has changed names, with all their
 * ancestors. Appends the common git directories among them to `repositories`, submodules before
 * their parents. In both lists, each path is from the top of the tree and ends in a NUL. Returns 0
 * or -ENOMEM. */
int git_find_repositories(const char *transaction_root, const struct buffer *changed_directories,
                          struct buffer *repositories);

/* Draws up the steps for one git directory that git_find_repositories() has listed. Call it in the
 * order of that list. `changes` are the differences from the base to the transaction, and from the
 * base to the live tree. What it writes or deletes below the git directory in the scratch view
 * belongs in the result, and overrides its steps. */
void git_settle(struct plan *plan, const char *repository, const struct differences changes[2]);

/* Looks for a lock that git holds in the repository around `directory`, without libgit2. `top` is
 * the absolute path of a view, and `directory` is a path from there. `mount_root` is where programs
 * see the live tree. Returns the lock's path from `top`, which the caller frees, or NULL. */
char *git_held_lock(const char *top, const char *directory, const char *mount_root);
/* Returns the git directory of the work tree around `directory`, as a path from `top` that the
 * caller frees, or NULL. */
char *git_directory_around(const char *top, const char *directory, const char *mount_root);
/* For an update, which would give the transaction a lock for good: has the plan wait for any that
 * git holds in the live tree's repository around `directory`, and guards against new ones. */
void git_avoid_locks(struct plan *plan, const char *directory);

#endif
