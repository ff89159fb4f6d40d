/* Rows that a kernel will soon read, which it prefetches a few at a time under its arithmetic. A head's rows
 * are short and may lie far apart, so the hardware does not get ahead on them by itself. */
#ifndef MRT_OPS_ATTENTION_FETCH_QUEUE_H
#define MRT_OPS_ATTENTION_FETCH_QUEUE_H

#include "ops/attention/problem.h"

enum { FETCH_BLOCKS = 4 }; /* a task's output, and the next one's queries, keys and values */

typedef struct fetch_queue {
    matrix_block blocks[FETCH_BLOCKS]; /* in order; any may have no rows */
    size_t block, row;                 /* the next to fetch */
} fetch_queue;

/* Prefetches the next `rows` rows, or as many as are left. */
MRT_INLINE void fetch_rows(fetch_queue *queue, size_t rows) {
    while (queue->block < FETCH_BLOCKS) {
        const matrix_block *block = &queue->blocks[queue->block];
        for (; rows && queue->row < block->rows; rows--, queue->row++)
            for (size_t column = 0; column < block->columns; column += LINE_FLOATS)
                MRT_PREFETCH_TO_L2(block->data + queue->row * block->step + column);
        if (!rows)
            return;
        queue->block++;
        queue->row = 0;
    }
}

#endif
