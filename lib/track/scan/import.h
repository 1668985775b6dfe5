/* The part of the recording that deals with one inode: making it, and giving it the content and the
 * attributes of the host's file. */
#ifndef VOFS_TRACK_SCAN_IMPORT_H
#define VOFS_TRACK_SCAN_IMPORT_H

#include "track/scan/scan.h"

/* Begins the scan's transaction, unless it has one. Call it before each write. */
int scan_begin_writing(struct scan *scan);

/* Makes an inode for a sighting under its name, which must be free, and sets its `known`. A regular
 * file is still empty then. `file` is its handle, which only a symlink needs. */
int import_new(struct scan *scan, uint64_t directory, struct sighting *sighting, int file);
/* Returns 1 if an inode can stand for the sighting, 0 if not, or an error. Only the content of a
 * regular file or a directory can be changed to fit. */
int import_fits(const struct scan *scan, uint64_t ino, const struct sighting *sighting, int file);
/* Makes the sighting's inode equal to the open file, which is no directory, and records that in the
 * index. */
int import_file(struct scan *scan, const struct sighting *sighting, int file);
/* Gives a visited directory its attributes, once it has its names, and records that in the index.
 */
int import_directory(struct scan *scan, const struct visit *visit);

#endif
