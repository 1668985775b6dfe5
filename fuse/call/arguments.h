/* Parses the argument of a command on a view. It is NAME[/OPTION]..., as in the value of
 * user.vofs.commit. For a restore it is [--OPTION/]...POINT/PATH, because the path takes all the
 * rest. */
#ifndef VOFS_FUSE_CALL_ARGUMENTS_H
#define VOFS_FUSE_CALL_ARGUMENTS_H

#include "fs/fs.h"

#include <limits.h>

enum syntax {
    SYNTAX_NONE,     /* the command parses its own words, if it has any */
    SYNTAX_NAME,     /* NAME */
    SYNTAX_BEGIN,    /* NAME[/isolation=LEVEL][/from=POINT][/note=TEXT] */
    SYNTAX_COMMIT,   /* NAME[/force][/prefer=SIDE][/version=N][/unopposed][/check], and /plan=N or
                        /draft=N */
    SYNTAX_ROLLBACK, /* POINT[/force] */
    SYNTAX_RESTORE,  /* [--force/][--keep-times/]POINT/PATH */
    SYNTAX_GC,       /* nothing, "wipe" or "history" */
};

struct command_args {
    enum syntax syntax;
    bool force; /* for gc: it takes the history too */
    bool wipes; /* for gc */
    bool is_serializable;
    bool keeps_times;
    bool must_be_unopposed; /* see struct fs_merge */
    bool only_checks;       /* see struct switch_plan */
    enum fs_prefer prefer;
    version_t plan;                /* the id of its scratch view, or 0 */
    version_t draft;               /* the id of a draft that stands in for the transaction, or 0 */
    version_t version;             /* that the transaction of that name must have, or 0 */
    struct view_id sibling;        /* the transaction on whose base to begin; no syntax has it */
    char name[STORE_NAME_MAX + 1]; /* valid, or empty for a syntax that has none */
    char from[STORE_NAME_MAX + 1]; /* the point to begin on, or empty */
    char text[2 * PATH_MAX];       /* the note of a begin, or the path to restore */
};

/* Parses `length` bytes, which need no NUL. Returns 0, or -EINVAL if they do not fit the syntax. */
int command_args_parse(enum syntax syntax, const char *value, size_t length,
                       struct command_args *args);

#endif
