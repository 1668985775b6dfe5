/* Serving an image as a mirror, and promoting it. receiver/ implements this interface.
 *
 * The server runs in the caller's thread and its sockets never block, so a peer without the key
 * cannot make it wait. */
#ifndef VOFS_MIRROR_SERVER_H
#define VOFS_MIRROR_SERVER_H

#include "backing/backing.h"
#include "base/env.h"
#include "base/error.h"
#include "mirror/address.h"
#include "mirror/key.h"

struct server;

/* Checks that the image can be a mirror, without writing to it. With `force`, the first catch-up
 * may discard work that only this image has. `backing` and `env` must outlast the server. Returns
 * 0, -EEXIST if the image holds a store that was never mirrored, or an error of opening it. */
int server_open(struct backing *backing, const struct env *env, bool force, struct server **server,
                struct error *error);

/* Syncs and closes the image, and frees the server whatever the result. Returns 0 or an error of
 * writing. */
int server_close(struct server *server);

/* Returns a socket that listens on the address, or an error. Sets the address's port to the one
 * that was bound, which matters if it was 0. */
int server_listen(struct address *address, struct error *error);

/* Serves peers until `stop_fd` becomes readable, and then returns 0. Returns an error if the image
 * cannot be used any more, or cannot rejoin without `force`. Closes neither descriptor. */
int server_run(struct server *server, int listener, const struct mirror_key *key, int stop_fd,
               struct error *error);

/* Durably turns a mirror that is not being served into an active side, and sets `*epoch` to its new
 * epoch. Returns 0, -ENODATA if the mirror has no whole copy yet, -EALREADY if the image is no
 * mirror, or an error of the image. */
int mirror_promote(struct backing *backing, const struct env *env, uint64_t *epoch,
                   struct error *error);

#endif
