/* Reading one view of a tree by inode number, as 'vofs export' does. The same requests are answered
 * from an image that the command has opened, or by the daemon that has it mounted, so the result is
 * the same. File modes and the options uid= and gid= play no part.
 *
 * On a descriptor of .vofs/query, the query "hold CONTAINER [POINT]" chooses the view. Each query
 * "read NUMBERS NAME" then carries one request. Not exported. */
#ifndef VOFS_API_READ_REQUEST_H
#define VOFS_API_READ_REQUEST_H

#include "base/buffer.h"
#include "fs/fs.h"

enum {
    READ_LENGTH_MAX = 128 * 1024
};

/* Each verb is the call of fs/files.h that is named beside it. The numbers go to the daemon, which
 * may be of another release, so they never change. */
enum read_verb {
    READ_ATTR = 1,         /* fs_getattr(); the answer is for read_attr_decode() */
    READ_LOOKUP = 2,       /* fs_peek() of `name`; likewise */
    READ_NAMES = 3,        /* fs_readdir(); each name with its NUL, even if an error follows */
    READ_CONTENT = 4,      /* fs_read() of `length` bytes at `offset` */
    READ_NEXT_DATA = 5,    /* fs_seek() from `offset`, for the start and the end of the next data */
    READ_CHECK_HOLES = 6,  /* fs_check_holes() */
    READ_XATTR_NAMES = 7,  /* fs_listxattr() */
    READ_XATTR = 8,        /* fs_getxattr() of `name` */
    READ_INODES = 9,       /* fs_list_inodes() */
    READ_CHECK_STORE = 10, /* no call: -EBADMSG if the store has lost records */
    /* All of a file whose size is `length`, or -ENODATA if it has a hole or an xattr. It stands for
     * four other requests, and each of them would cost three trips through the kernel. */
    READ_PLAIN_FILE = 11
};

struct read_request {
    enum read_verb verb;
    uint64_t ino;
    uint64_t offset;
    uint64_t length;  /* at most READ_LENGTH_MAX */
    const char *name; /* or NULL */
};

/* Appends the answer to a request, and returns 0 or the error of its call. Numbers in an answer are
 * little-endian and of 64 bits. An unknown verb or too great a length gives -EINVAL. */
int read_request_answer(struct fs *fs, struct view_id view, const struct read_request *request,
                        struct buffer *answer);
/* Takes the attributes out of an answer, but for `blocks`, `changed` and `born`, which are 0.
 * Returns 0, or -EPROTO if the answer is too short. */
int read_attr_decode(const struct buffer *answer, struct fs_attr *attr);

/* Has the daemon answer a request. It replaces the content of `answer`, and sets `*outcome` to what
 * read_request_answer() has returned there. Returns 0, or the error of the query itself. */
int read_request_send(int query, const struct read_request *request, struct buffer *answer,
                      int *outcome);
/* The daemon's side of read_request_send(): appends the answer to the query with these two words.
 * Returns 0, -EINVAL or -ENOMEM. */
int read_request_serve(struct fs *fs, struct view_id view, const char *numbers, const char *name,
                       struct buffer *answer);

#endif
