#include "base/edit_distance.h"

#include "base/arith.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum {
    SHORT_WORD = 4
};

/* Returns how many letters must be added, dropped, replaced or swapped with the next to turn `a`
 * into `b`. */
static uint64_t count_edits(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint64_t edits[EDIT_DISTANCE_FAR + 1][EDIT_DISTANCE_FAR + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                edits[i][j] = i + j;
                continue;
            }
            edits[i][j] = min_u64(min_u64(edits[i - 1][j], edits[i][j - 1]) + 1,
                                  edits[i - 1][j - 1] + (tolower((uint8_t)a[i - 1]) != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                edits[i][j] = min_u64(edits[i][j], edits[i - 2][j - 2] + 1);
        }
    }
    return edits[a_length][b_length];
}

uint64_t edit_distance(const char *typed, size_t length, const char *word)
{
    if (length == 0 || length > EDIT_DISTANCE_FAR)
        return EDIT_DISTANCE_FAR;
    uint64_t edits =
        count_edits(typed, length, word, min_u64(strcspn(word, "="), EDIT_DISTANCE_FAR));
    if (edits > 0 && strncasecmp(typed, word, length) == 0)
        return 2;
    return edits <= (length <= SHORT_WORD ? 1 : 2) ? 2 * edits : EDIT_DISTANCE_FAR;
}
