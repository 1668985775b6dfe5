/* Opening .vofs, the directory through which a mount takes commands. */
#ifndef VOFS_API_CONTROL_H
#define VOFS_API_CONTROL_H

/* Opens .vofs in the top directory of a mount. Returns the descriptor, -EMEDIUMTYPE if that is no
 * vofs, or another error. */
int control_open(const char *root);

#endif
