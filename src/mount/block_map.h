/* The map of erase blocks in a report of health. Dies go down and rows across. Where there are more
 * rows than columns, a cell shows the worst of its blocks. */
#ifndef VOFS_SRC_MOUNT_BLOCK_MAP_H
#define VOFS_SRC_MOUNT_BLOCK_MAP_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

void block_map_print(const json_t *health, size_t line_length, bool in_colour);
void block_map_draw(const json_t *health, FILE *svg);

#endif
