/* What libvofs and the daemon say to each other through ioctl(2), where an xattr will not do. It is
 * private, but a library may meet a daemon of another release, so nothing here may change. */
#ifndef VOFS_API_WIRE_H
#define VOFS_API_WIRE_H

#include <stdint.h>
#include <sys/ioctl.h>

enum {
    /* With its header, nearly the most that an ioctl can carry on this architecture. */
    WIRE_BYTES = (1 << _IOC_SIZEBITS) - 40
};

enum wire_verb {
    /* To a file that is open for writing. The first piece of a batch ties it to that descriptor. */
    WIRE_WRITE = 1,
    WIRE_TRIM = 2,
    WIRE_APPLY = 3,
    WIRE_CANCEL = 4,
    /* To .vofs/query, whose content becomes the answer. The bytes are words, each with a NUL. */
    WIRE_ASK = 5,
};

/* EAGAIN means that too many are waiting, and that nothing was done. */
struct wire_message {
    uint16_t verb;
    uint16_t is_first;
    uint32_t flags; /* none is defined, and any gives EOPNOTSUPP */
    uint64_t batch; /* a random number */
    uint64_t offset;
    uint64_t length;
    uint8_t bytes[WIRE_BYTES];
};

#define WIRE_IOCTL _IOW(0xF5, 'v', struct wire_message)

#endif
