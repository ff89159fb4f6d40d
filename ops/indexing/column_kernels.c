/* Taking columns by shuffles: one for each vector if a row fits in one, and otherwise two transposes. */
#include "ops/indexing/column_kernels.h"

#include "base/simd/blocks.h"

_Static_assert((int)GROUP_ROWS == (int)BLOCK_LANES, "a column of a group is a block");

MRT_INLINE float *row_of(const column_side *side, size_t plane, size_t row) {
    return side->data + plane * side->plane_step + row * side->row_step;
}

/* ---- Rows that fit in a vector ---- */

/* A vector holds as many whole rows as fit, and one shuffle takes the columns of them all. */
static void permute(const void *user, size_t first, size_t end) {
    const permute_job *permutation = user;
    const column_job job = permutation->columns;
    size_t to_columns = job.to.columns;
    size_t from_columns = job.from.columns;
    size_t at_once = permutation->rows_per_vector;
    size_t safe_rows = permutation->safe_rows;
    int32_t lanes[LANES] = {0};
    for (size_t row = 0; row < at_once; row++)
        for (size_t i = 0; i < to_columns; i++)
            lanes[row * to_columns + i] = (int32_t)(row * from_columns) + job.indices[i];
    vi order = vi_load(lanes);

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
    size_t last_vector; /* the number of the last, */
    size_t last_column; /* its first column, */
    size_t last_offset; /* where in the row that lies, */
    size_t last_count;  /* and how many of its lanes are read or written */
    bool is_packed;
} row_cut;

static row_cut cut_row(const column_side *side) {
    size_t last = (side->columns - 1) / LANES;
    row_cut cut = {.row_step = side->row_step,
                   .vector_step = side->vector_step,
                   .last_vector = last,
                   .last_column = last * LANES,
                   .last_offset = last * side->vector_step,
                   .last_count = LANES,
                   .is_packed = side->is_packed};
    if (side->is_packed)
        return cut;
    cut.last_count = size_min(LANES, side->columns);
    cut.last_column = cut.last_offset = side->columns - cut.last_count;
    return cut;
}

/* The planes of a packed Mat are so many streams that the hardware does not follow them. */
MRT_INLINE void fetch_later_group(const float *rows, const row_cut *cut) {
    enum { GROUP_BYTES = GROUP_ROWS * sizeof(vf), LEAD_BYTES = 2 * GROUP_BYTES, LINE_BYTES = 64 };
    if (!cut->is_packed)
        return;
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_BYTES; i += LINE_BYTES)
        MRT_PREFETCH((const void *)((uintptr_t)rows + LEAD_BYTES + i));
}

/* Transposes `count` columns of a group, up to a vector, into the scratch. */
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

/* Writes `count` columns of a group, up to a vector. `places` has their offsets in the scratch. */
MRT_INLINE void write_vectors(float *to, const row_cut *cut, size_t count, const float *transposed,
                              const uint32_t *places) {
    size_t offsets[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        offsets[i] = places[i];
    vf vectors[GROUP_ROWS];
    fetch_later_group(to, cut);
    vf_load_columns(vectors, transposed, offsets);
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_ROWS; i++)
        vf_store_up_to(to + i * cut->row_step, vectors[i], count);
}

MRT_INLINE void write_group(float *to, const row_cut *cut, const float *transposed, const uint32_t *places) {
    for (size_t i = 0; i < cut->last_vector; i++)
        write_vectors(to + i * cut->vector_step, cut, LANES, transposed, places + i * LANES);
    write_vectors(to + cut->last_offset, cut, cut->last_count, transposed, places + cut->last_column);
}

/* Rows of both sides, and the scratch. */
typedef struct row_pairs {
    float *to;
    const float *from;
    size_t rows;
    row_cut to_cut, from_cut;
    float *transposed;
    const uint32_t *places;
} row_pairs;

/* The last group overlaps the one before it, rather than be short. `is_packed` is a constant, and so it makes
 * constants of the steps that follow from it. */
MRT_INLINE void take_groups(const row_pairs *work, bool is_packed) {
    row_cut to_cut = work->to_cut;
    row_cut from_cut = work->from_cut;
    to_cut.is_packed = from_cut.is_packed = is_packed;
    if (is_packed) {
        to_cut.row_step = to_cut.last_count = LANES;
        from_cut.row_step = from_cut.last_count = LANES;
    } else {
        to_cut.vector_step = from_cut.vector_step = LANES;
    }
    float *transposed = work->transposed;
    const uint32_t *places = work->places;
    for (size_t next = 0; next < work->rows; next += GROUP_ROWS) {
        size_t row = size_min(next, work->rows - GROUP_ROWS);
        read_group(transposed, work->from + row * from_cut.row_step, &from_cut);
        write_group(work->to + row * to_cut.row_step, &to_cut, transposed, places);
    }
}

static MRT_NOINLINE void take_packed_groups(const row_pairs *work) { take_groups(work, true); }
static MRT_NOINLINE void take_unpacked_groups(const row_pairs *work) { take_groups(work, false); }

/* Where read_group leaves the block of each column that is taken, in floats. It fills whole vectors of
 * `places`.
 *
 * Each vector of a row becomes GROUP_ROWS vectors of the scratch. Lane i goes to number i % 4 of those, and
 * stays in its block. A column of the last vector lies further on, by as much as that vector overlaps the one
 * before. */
static void find_places(uint32_t *places, const column_job *job, const row_cut *from) {
    int32_t overlap = (int32_t)(from->last_vector * LANES - from->last_column);
    for (size_t i = 0; i < job->to.columns; i += LANES) {
        vi column = vi_bits(vf_load_up_to((const float *)job->indices + i, job->to.columns - i));
        vmask is_in_last = vf_less_equal(vf_set((float)from->last_column), vf_from_int(column));
        column = vi_add(column, vi_bits(vf_select(is_in_last, vf_from_bits(vi_set(overlap)), vf_zero())));
        vi vector = vi_mul(vi_and(column, vi_set(-LANES)), vi_set(GROUP_ROWS));
        vi row = vi_mul(vi_and(column, vi_set(BLOCK_LANES - 1)), vi_set(LANES));
        vi block = vi_and(column, vi_set(LANES - BLOCK_LANES));
        vi_store(places + i, vi_add(vector, vi_add(row, block)));
    }
}

static void transpose(const column_job *job, size_t first, size_t end, void *scratch) {
    uint32_t *places = (uint32_t *)((char *)scratch + transposed_bytes(job));
    row_pairs work = {.to_cut = cut_row(&job->to),
                      .from_cut = cut_row(&job->from),
                      .transposed = scratch,
                      .places = places};
    find_places(places, job, &work.from_cut);
    size_t groups = plane_groups(job);
    for (size_t plane = first / groups, group = first % groups; first < end; plane++, group = 0) {
        size_t count = size_min(groups - group, end - first);
        size_t row = group * GROUP_ROWS;
        work.to = row_of(&job->to, plane, row);
        work.from = row_of(&job->from, plane, row);
        work.rows = group + count == groups ? job->rows - row : count * GROUP_ROWS;
        if (work.from_cut.is_packed)
            take_packed_groups(&work);
        else
            take_unpacked_groups(&work);
        first += count;
    }
}

MRT_DEFINE_KERNELS(column_kernels) = {.permute = permute, .transpose = transpose};
