/* Taking the same columns from many rows of four-byte scalars. A load for each scalar would cost several
 * times as much as the shuffles here. */
#ifndef MRT_OPS_INDEXING_COLUMN_KERNELS_H
#define MRT_OPS_INDEXING_COLUMN_KERNELS_H

#include "ops/operand.h"

/* The rows of the output or of the input. Steps are in scalars. */
typedef struct column_side {
    float *data;
    size_t columns, plane_step, row_step;
    /* From one vector of a row to the next. In a packed Mat, a cell's channels are such a row. */
    size_t vector_step;
    bool is_packed; /* both sides are or neither is. Their spare lanes may then be read and written */
} column_side;

typedef struct column_job {
    column_side to, from;
    size_t planes, rows; /* of each plane */
    const int32_t *indices;
} column_job;

/* A take whose rows have no gaps and fit in a vector, on both sides. */
typedef struct permute_job {
    column_job columns;
    size_t rows_per_vector; /* on the side with the longer rows */
    size_t safe_rows;       /* while this many are left, a whole vector stays within them on both sides */
} permute_job;

/* Longer rows are transposed in groups of this many. */
enum { GROUP_ROWS = 4 };

/* The groups of a plane. The last also takes the rows that are left over. */
static inline size_t plane_groups(const column_job *job) { return job->rows / GROUP_ROWS; }

/* A thread's scratch holds one transposed group, and then the place in that of each column that is taken. */
static inline size_t transposed_bytes(const column_job *job) {
    return size_align(job->from.columns, MAX_ELEMPACK) * GROUP_ROWS * sizeof(float);
}

static inline size_t column_scratch_bytes(const column_job *job) {
    return size_add(transposed_bytes(job),
                    size_mul(size_align(job->to.columns, MAX_ELEMPACK), sizeof(uint32_t)));
}

typedef struct column_kernels {
    /* Takes a permute_job. An item is a row. */
    op_range_task permute;
    /* For planes of at least one group. Items [first, end) are groups of rows, and `scratch` has
     * column_scratch_bytes. */
    void (*transpose)(const column_job *job, size_t first, size_t end, void *scratch);
} column_kernels;

MRT_DECLARE_KERNELS(column_kernels);

/* Whether the kernels would beat a load for each scalar, and a way to run them. */
bool mrt_take_columns_pays(const op_call *call, const column_job *job);
mrt_status mrt_take_columns(op_call *call, const column_job *job);

#endif
