/* The first byte of the answer to the query "send-part". */
#ifndef VOFS_API_SEND_PART_H
#define VOFS_API_SEND_PART_H

enum send_part {
    SEND_MORE = 'M',    /* a part of the stream follows */
    SEND_LAST = 'L',    /* its last part follows */
    SEND_DAMAGED = 'D', /* the quoted path of a damaged file follows, and the stream has failed */
    SEND_UNREAD = 'U',  /* likewise, but the host has failed to read the file */
};

#endif
