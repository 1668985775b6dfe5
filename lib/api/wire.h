/* The ioctl(2) messages from libvofs to the daemon, for what does not fit in an xattr. The
 * interface is private, but a library may meet a daemon of another release, so nothing here may
 * change. */
#ifndef VOFS_API_WIRE_H
#define VOFS_API_WIRE_H

#include <stdint.h>
#include <sys/ioctl.h>

enum {
    /* With the header, this is nearly the most that an ioctl can carry on this architecture. */
    WIRE_BYTES = (1 << _IOC_SIZEBITS) - 40
};

enum wire_verb {
    /* The verbs of an atomic write go to a file that is open for writing. The daemon stages each
     * WRITE, and each TRIM, which makes a hole, until APPLY or CANCEL. The first message of a batch
     * ties the batch to its descriptor. */
    WIRE_WRITE = 1,
    WIRE_TRIM = 2,
    WIRE_APPLY = 3,
    WIRE_CANCEL = 4,
    /* Goes to .vofs/query, whose content becomes the answer. The bytes are words that each end in a
     * NUL. */
    WIRE_ASK = 5,
};

/* The ioctl fails with EAGAIN, having done nothing, if too many such requests are waiting. */
struct wire_message {
    uint16_t verb;
    uint16_t is_first;
    uint32_t flags; /* none is defined, and any gives EOPNOTSUPP */
    uint64_t batch; /* a random number that is the same in all messages of one atomic write */
    uint64_t offset;
    uint64_t length;
    uint8_t bytes[WIRE_BYTES];
};

#define WIRE_IOCTL _IOW(0xF5, 'v', struct wire_message)

#endif
