/* The signatures of filesystems, RAID members and partition tables on a block device.
 *
 * mount(8) and udev take a device for whatever libblkid finds on it, so a signature that outlives
 * mkfs lets them write over the store. libblkid is loaded by the first call that needs it, which
 * keeps it out of the start of every other command and out of the library's dependencies. */
#ifndef VOFS_BASE_SIGNATURES_H
#define VOFS_BASE_SIGNATURES_H

#include "base/error.h"

/* Returns 0 if the device has no signature, -EEXIST with its name if it has one, or another error.
 */
int signatures_check_none(const char *device, struct error *error);

/* Erases all signatures, durably. Nothing is changed if libblkid cannot be loaded. */
int signatures_wipe(const char *device, struct error *error);

/* Has the kernel drop the partitions of a table that was wiped. Nobody may have claimed the device,
 * so call this after closing it. Returns -EBUSY if they are in use, and otherwise 0: many devices
 * cannot have partitions, and only root may ask. */
int signatures_drop_partitions(const char *device);

#endif
