/* The largest values of an output, with the names of their classes. */
#ifndef TOOLS_MATRT_RANKING_H
#define TOOLS_MATRT_RANKING_H

#include "tools/common/text.h"

#include <matrt/mat.h>

enum { MAX_RANKED = 1000, MAX_LABEL_FILE_BYTES = 16 << 20 };

/* One label a line, of which blank ones do not count. Zero is no labels. */
typedef struct label_list {
    text_reader text;
    size_t count;
    const char **names;
} label_list;

/* Close the list even on failure. */
bool labels_open(label_list *labels, const char *path);
void labels_close(label_list *labels);

typedef struct ranked_value {
    size_t index; /* in the flattened output */
    float value;
    const char *label; /* NULL unless there is a label for each value of the output */
} ranked_value;

/* Fills `best` with up to `wanted` values of an unpacked Mat of any type, largest first, and returns their
 * count. NaN is left out, and of equal values the first comes first. */
int rank_values(ranked_value *best, int wanted, const mrt_mat *output, const label_list *labels);

#endif
