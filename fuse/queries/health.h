/* The report on the health of the flash. */
#ifndef VOFS_FUSE_QUERIES_HEALTH_H
#define VOFS_FUSE_QUERIES_HEALTH_H

#include "fuse/call/call.h"

/* "health" answers with JSON: a verdict, figures of wear and errors, and a map of the blocks. */
command_function ask_health;

#endif
