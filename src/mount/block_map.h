/* Drawing the map of erase blocks from the daemon's health report. Dies run down and flash rows run
 * across. If there are more rows than fit, each cell shows the worst of several blocks. */
#ifndef VOFS_SRC_MOUNT_BLOCK_MAP_H
#define VOFS_SRC_MOUNT_BLOCK_MAP_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* Prints the map and its legend on standard output, for a terminal with `line_length` columns. */
void block_map_print(const json_t *health, size_t line_length, bool in_colour);
/* Writes the map to `svg` as a complete SVG document. The caller checks the stream for errors. */
void block_map_draw(const json_t *health, FILE *svg);

#endif
