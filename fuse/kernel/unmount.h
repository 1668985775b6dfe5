/* Counts the 'vofs unmount' commands that have announced themselves. While one is expected, the
 * daemon keeps its own calls off the mount, and watches for the mount to go (session/stopper.h). A
 * process serves one mount, so the count is global. */
#ifndef VOFS_FUSE_KERNEL_UNMOUNT_H
#define VOFS_FUSE_KERNEL_UNMOUNT_H

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    UNMOUNT_SIGNAL = SIGUSR2
};

/* Adds one to the count, or with `expects` false takes one off. Either way it sends UNMOUNT_SIGNAL
 * to the daemon. */
void unmount_expect(bool expects);
/* Returns the count. */
uint32_t unmounts_expected(void);
/* Sets the count to 0 if it is still `count`. A command that was killed never takes its own off. */
void unmounts_give_up(uint32_t count);

#endif
