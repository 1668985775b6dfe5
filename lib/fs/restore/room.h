/* Estimating whether a restore can fit, before it starts.
 *
 * A restore that found out by copying would first make the store drop all other restore points,
 * and then fail anyway. The estimate errs toward letting the restore try. */
#ifndef VOFS_FS_RESTORE_ROOM_H
#define VOFS_FS_RESTORE_ROOM_H

#include "fs/restore.h"

/* Fails with -ENOSPC if the restore's items would not fit even after every other restore point was
 * dropped. It takes the store's lock itself. */
int restore_check_room(struct fs *fs, const struct fs_restore *restore);
/* Works as restore_check_room() does, for copying files of `source`, given as uint64_t, into a
 * transaction on `base`. Of a file that the base has too, only the chunks that differ count. With
 * `spares_history`, it fails with -EDQUOT if they fit only in place of history. */
int restore_check_room_for_files(struct fs *fs, struct view_id source, struct view_id base,
                                 const struct buffer *inos, bool spares_history);

#endif
