#include "ops/indexing/column_kernels.h"

#include "base/simd/blocks.h"

_Static_assert((int)GROUP_ROWS == (int)BLOCK_LANES, "a column of a group is a block");

MRT_INLINE float *row_of(const column_side *side, size_t plane, size_t row) {
    return side->data + plane * side->plane_step + row * side->row_step;
}

/* ---- Rows that fit in a vector ---- */

static void permute(const void *user, size_t first, size_t end) {
    const column_job job = *(const column_job *)user;
    size_t to_columns = job.to.columns, from_columns = job.from.columns;
    size_t at_once = LANES / size_max(to_columns, from_columns);
    int32_t lanes[LANES] = {0};
    for (size_t row = 0; row < at_once; row++)
        for (size_t i = 0; i < to_columns; i++)
            lanes[row * to_columns + i] = (int32_t)(row * from_columns) + job.indices[i];
    vi order = vi_load(lanes);

    /* While this many rows are left, a whole vector stays within them on both sides. */
    size_t safe_rows = size_ceil_div(LANES, size_min(to_columns, from_columns));
    for (size_t plane = first / job.rows, row = first % job.rows; first < end; plane++, row = 0) {
        size_t left = size_min(job.rows - row, end - first);
        float *to = row_of(&job.to, plane, row);
        const float *from = row_of(&job.from, plane, row);
        first += left;
        for (; left >= safe_rows; left -= at_once) {
            vf_store(to, vf_permute(vf_load(from), order));
            to += at_once * to_columns;
            from += at_once * from_columns;
        }
        while (left) {
            size_t rows = size_min(at_once, left);
            vf_store_first(to, vf_permute(vf_load_first(from, rows * from_columns), order),
                           rows * to_columns);
            to += rows * to_columns;
            from += rows * from_columns;
            left -= rows;
        }
    }
}

/* ---- Longer rows ----
 *
 * A group of rows is transposed within each block, which makes each of its columns one block of the scratch.
 * Those blocks are then loaded in the order of the indices, and transposed back. */

/* The vectors of a row on one side. The last is whole if it can be, by overlapping the one before it. */
typedef struct row_cut {
    size_t row_step, vector_step;
    size_t last_vector, last_column, last_offset, last_count;
    bool is_fetched;
} row_cut;

static row_cut cut_row(const column_side *side) {
    size_t last = (side->columns - 1) / LANES;
    row_cut cut = {side->row_step, side->vector_step,      last, last * LANES, last * side->vector_step,
                   LANES,          side->has_whole_vectors};
    if (side->has_whole_vectors)
        return cut;
    cut.last_count = size_min(LANES, side->columns);
    cut.last_column = cut.last_offset = side->columns - cut.last_count;
    return cut;
}

/* The planes of a packed Mat are so many streams that the hardware does not follow them. */
MRT_INLINE void fetch_later_group(const float *rows, const row_cut *cut) {
    enum { GROUP_BYTES = GROUP_ROWS * sizeof(vf), LEAD_BYTES = 1 * GROUP_BYTES, LINE_BYTES = 64 };
    if (!cut->is_fetched)
        return;
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_BYTES; i += LINE_BYTES)
        MRT_PREFETCH((const void *)((uintptr_t)rows + LEAD_BYTES + i));
}

MRT_INLINE void read_vectors(float *transposed, const float *from, const row_cut *cut, size_t count) {
    vf vectors[GROUP_ROWS];
    fetch_later_group(from, cut);
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_ROWS; i++)
        vectors[i] = vf_load_up_to(from + i * cut->row_step, count);
    vf_transpose_blocks(vectors);
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_ROWS; i++)
        vf_store(transposed + i * LANES, vectors[i]);
}

MRT_INLINE void read_group(float *transposed, const float *from, const row_cut *cut) {
    for (size_t i = 0; i < cut->last_vector; i++)
        read_vectors(transposed + i * LANES * GROUP_ROWS, from + i * cut->vector_step, cut, LANES);
    read_vectors(transposed + cut->last_vector * LANES * GROUP_ROWS, from + cut->last_offset, cut,
                 cut->last_count);
}

/* Where read_group leaves a column's block, in floats. */
MRT_INLINE size_t place_of(size_t column, const row_cut *cut) {
    if (column >= cut->last_column)
        column += cut->last_vector * LANES - cut->last_column;
    size_t lane = column % LANES;
    return (column - lane) * GROUP_ROWS + lane % BLOCK_LANES * LANES + lane / BLOCK_LANES * BLOCK_LANES;
}

MRT_INLINE void write_vectors(float *to, const row_cut *cut, size_t count, const float *transposed,
                              const size_t *places) {
    vf vectors[GROUP_ROWS];
    fetch_later_group(to, cut);
    vf_load_columns(vectors, transposed, places);
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_ROWS; i++)
        vf_store_up_to(to + i * cut->row_step, vectors[i], count);
}

MRT_INLINE void write_group(float *to, const row_cut *cut, const float *transposed, const size_t *places) {
    for (size_t i = 0; i < cut->last_vector; i++)
        write_vectors(to + i * cut->vector_step, cut, LANES, transposed, places + i * LANES);
    write_vectors(to + cut->last_offset, cut, cut->last_count, transposed, places + cut->last_column);
}

static void transpose(const column_job *job, size_t first, size_t end, void *scratch) {
    const row_cut to_cut = cut_row(&job->to), from_cut = cut_row(&job->from);
    float *transposed = scratch;
    size_t *places = (size_t *)((char *)scratch + transposed_bytes(job));
    size_t columns = job->to.columns, groups = plane_groups(job);
    for (size_t i = 0; i < columns; i++)
        places[i] = place_of((size_t)job->indices[i], &from_cut);
    for (size_t i = columns; i % LANES; i++)
        places[i] = 0;

    for (size_t plane = first / groups, group = first % groups; first < end; plane++, group = 0) {
        size_t count = size_min(groups - group, end - first);
        size_t end_row = group + count == groups ? job->rows : (group + count) * GROUP_ROWS;
        float *to = row_of(&job->to, plane, 0);
        const float *from = row_of(&job->from, plane, 0);
        for (size_t next = group * GROUP_ROWS; next < end_row; next += GROUP_ROWS) {
            size_t row = size_min(next, end_row - GROUP_ROWS);
            read_group(transposed, from + row * from_cut.row_step, &from_cut);
            write_group(to + row * to_cut.row_step, &to_cut, transposed, places);
        }
        first += count;
    }
}

MRT_DEFINE_KERNELS(column_kernels) = {.permute = permute, .transpose = transpose};
