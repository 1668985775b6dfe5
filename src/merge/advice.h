/* The exact commands that get a refused merge through. */
#ifndef VOFS_SRC_MERGE_ADVICE_H
#define VOFS_SRC_MERGE_ADVICE_H

#include "src/merge/request.h"

#include <stdio.h>

/* Prints the commands for a sorted list of struct finding, each with what it would lose. */
void advice_print(FILE *out, const struct merge_request *request, const struct buffer *findings);

#endif
