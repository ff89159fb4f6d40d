/* Attention for a panel: a few vectors of a group's rows, with one row in each lane.
 *
 * Everything about a panel is stored transposed, as [index][row]. So both products broadcast scalars of the
 * keys and values, which need no rearranging, and the softmax needs no step across lanes. */
#ifndef MRT_OPS_ATTENTION_PANEL_KERNELS_H
#define MRT_OPS_ATTENTION_PANEL_KERNELS_H

#include "ops/attention/fetch_queue.h"
#include "ops/attention/problem.h"

/* The products run in whole tiles, and the transposes in whole squares. So they may go this far past the last
 * key of a block and the last value of a head, where the buffers have room and may hold anything. */
enum { PANEL_SLACK = 16 };

typedef struct query_panel {
    size_t group, first_row, rows;
    size_t width;           /* the rows, up to a whole vector */
    float *queries;         /* [key_size + PANEL_SLACK][width], scaled */
    float *sums;            /* [value_size + PANEL_SLACK][width]: the values so far, times their weights */
    float *maximum, *total; /* [width] each: the largest score so far, and the sum of the weights */
} query_panel;

typedef struct panel_kernels {
    size_t max_vectors; /* of a panel */
    void (*start)(const attention_problem *problem, const query_panel *panel);
    /* Takes in the next block of keys. `scores` is scratch, of [keys + PANEL_SLACK][width]. */
    void (*attend)(const attention_problem *problem, const query_panel *panel, const key_block *block,
                   float *scores, fetch_queue *ahead);
    void (*finish)(const attention_problem *problem, const query_panel *panel); /* writes the output */
} panel_kernels;

MRT_DECLARE_KERNELS(panel_kernels);

#endif
