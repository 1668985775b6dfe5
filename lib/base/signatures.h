/* The signatures of filesystems, RAID members and partition tables on a block device.
 *
 * mount(8) and udev take a device for whatever libblkid finds on it, so a signature that outlives
 * mkfs lets them write over the store. libblkid is loaded by the first call that needs it, which
 * keeps it out of the start of every other command and out of the library's dependencies. */
#ifndef VOFS_BASE_SIGNATURES_H
#define VOFS_BASE_SIGNATURES_H

#include "base/error.h"

/* Returns 0 if the device has no signature, -EEXIST with the signature's name in `error` if it has
 * one, -ELIBACC if libblkid cannot be loaded, or an error of the device. */
int signatures_check_none(const char *device, struct error *error);

/* Durably erases all signatures. Returns 0, an error of the device, or -ELIBACC with nothing
 * changed if libblkid cannot be loaded. */
int signatures_wipe(const char *device, struct error *error);

/* Asks the kernel to drop the partitions of a table that was wiped. That fails while anybody has
 * the device open exclusively, so call this after closing it. Returns -EBUSY if the partitions are
 * in use. Any other failure returns 0, since many devices cannot have partitions and only root may
 * ask. */
int signatures_drop_partitions(const char *device);

#endif
