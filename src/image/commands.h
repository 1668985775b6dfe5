/* The commands on an image that is not mounted. Each opens the image that its first operand names
 * (keygen names a key file instead), works on it through the library with no daemon, and closes it
 * before returning. The backing's lock keeps them off an image that a daemon is writing. */
#ifndef VOFS_SRC_IMAGE_COMMANDS_H
#define VOFS_SRC_IMAGE_COMMANDS_H

#include "src/cli/call.h"

#include <stdint.h>

/* Formats an image, and fills it from the directory of --from. If that fails, an image that this
 * call created is removed again. */
command_function run_mkfs;
/* Enlarges an image to so many bytes, for the command grow. */
enum exit_status grow_image(const struct call *call, uint64_t bytes);
/* Replaces the passphrase of an encrypted image. The data is not encrypted anew. */
command_function run_passwd;
/* Checks every layer and view, and writes only with --repair. Returns the statuses of fsck(8). */
command_function run_fsck;

/* Creates the file with the key that both sides of a mirror share. */
command_function run_mirror_keygen;
/* Receives a source's changes into the image, until SIGINT, SIGTERM or SIGHUP arrives. */
command_function run_mirror_serve;
/* Makes a mirror's image the active side, and prints its new epoch. */
command_function run_mirror_promote;

/* Prints the geometry and the ageing settings of the emulated flash. */
command_function run_flash_info;
/* Changes the ageing settings in the superblock. Asks first, unless --force is given. */
command_function run_flash_age;
/* Injects one fault: flipped bits, or an overwritten run, block or die. Asks first, unless --force
 * is given. */
command_function run_flash_damage;

#endif
