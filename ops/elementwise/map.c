/* A map runs as nested loops over the output. The innermost is a row, which is cut into pieces for the
 * kernels and the threads. */
#include "ops/elementwise/map.h"

#include "ops/activation_kernels.h"
#include "ops/elementwise/mask_kernels.h"

#include <math.h>
#include <string.h>

enum {
    PIECE_FLOATS = 2048, /* a piece is still in the first-level cache when the activation reads it back */
    MAX_LOOPS = GRID_AXES + 1, /* the row may be a single cell, inside a loop for each axis */
    OUTPUT = MAX_TERMS         /* where the output's stride or offset is, after those of the terms */
};

map_term mrt_map_mat_term(const mrt_mat *mat) {
    op_grid grid = mrt_op_grid(mat);
    map_term term = {.data = grid.data, .period = grid.pack};
    for (int axis = 0; axis < GRID_AXES; axis++)
        term.stride[axis] = grid.extent[axis] > 1 ? grid.stride[axis] : 0;
    return term;
}

map_term mrt_map_channel_term(const float *values, const mrt_mat *output) {
    size_t pack = mrt_op_grid(output).pack;
    size_t channels = (size_t)mat_extent(output, 0);
    map_term term = {.data = values, .period = pack, .end = channels % pack ? values + channels : NULL};
    term.stride[grid_axis(output->dims, 0)] = pack;
    return term;
}

typedef struct loop {
    size_t extent, stride[MAX_TERMS + 1];
} loop;

typedef struct map_job {
    const map_formula *map;
    void *output;
    mrt_isa isa;
    size_t term_count, row_floats, row_pieces;
    loop loops[MAX_LOOPS]; /* innermost first; along loops[0], the row, each term is contiguous or fixed */
    size_t loop_count;
} map_job;

static void add_loop(map_job *job, loop next) {
    job->loops[job->loop_count] = next;
    job->loop_count++;
}

/* Merges the grid's axes into as few loops as it can, so that rows are long. */
static void plan_loops(map_job *job, const op_grid *grid) {
    job->loops[0] = job->loops[1] = (loop){.extent = 1};
    job->loop_count = 1;
    for (int axis = GRID_W; axis >= 0; axis--) {
        if (grid->extent[axis] == 1)
            continue;
        loop next = {.extent = grid->extent[axis]};
        loop *last = &job->loops[job->loop_count - 1];
        next.stride[OUTPUT] = grid->stride[axis];
        /* An axis can become the row if there is none yet, or lengthen the last loop if it steps on from it.
         */
        bool starts_row = last->extent == 1 && next.stride[OUTPUT] == grid->pack;
        bool continues = next.stride[OUTPUT] == last->stride[OUTPUT] * last->extent;
        for (size_t i = 0; i < job->term_count; i++) {
            const map_term *term = &job->map->terms[i];
            size_t stride = term->stride[axis];
            next.stride[i] = stride;
            starts_row &= stride == 0 || (stride == grid->pack && !term->end);
            continues &= stride == last->stride[i] * last->extent;
        }
        if (starts_row)
            *last = next;
        else if (continues)
            last->extent *= next.extent;
        else
            add_loop(job, next);
    }
}

/* The run that repeats one cell of a term, whose elements have a constant `size`. A cell that does not fill a
 * vector is repeated into `pattern`, which has room for MAX_ELEMPACK. Its last element stands in for any that
 * are missing. */
MRT_INLINE term_run repeat_cell(const map_term *term, const char *cell, size_t size, size_t lanes,
                                void *pattern) {
    size_t present = term->period;
    if (term->end)
        present = size_min(present, (size_t)((const char *)term->end - cell) / size);
    if (present == term->period && present >= lanes)
        return (term_run){cell, present - 1};
    if (present == 1) {
        float value = 0;
        memcpy(&value, cell, size);
        for (size_t i = 0; i < MAX_ELEMPACK; i++)
            memcpy((char *)pattern + i * size, &value, size);
    } else {
        for (size_t i = 0; i < MAX_ELEMPACK; i++)
            memcpy((char *)pattern + i * size, cell + size_min(i & (term->period - 1), present - 1) * size,
                   size);
    }
    return (term_run){pattern, MAX_ELEMPACK - 1};
}

/* Term `index` of a piece that starts `start` elements into its row. */
MRT_INLINE term_run piece_run(const map_job *job, size_t index, size_t size, size_t row_offset, size_t start,
                              void *pattern) {
    const map_term *term = &job->map->terms[index];
    const char *row = (const char *)term->data + row_offset * size;
    if (job->loops[0].stride[index])
        return (term_run){row + start * size, SIZE_MAX};
    return repeat_cell(term, row, size, (size_t)isa_lanes(job->isa), pattern);
}

/* Returns whether the kernel has applied the activation too. */
static bool run_arithmetic(const map_job *job, float *to, const term_run *runs, size_t count) {
    const mrt_activation *activation = &job->map->activation;
    float lowest = activation->kind == MRT_RELU ? 0 : -INFINITY;
    float highest = INFINITY;
    if (activation->kind == MRT_CLIP) {
        lowest = activation->alpha;
        highest = activation->beta;
    }
    formula_kernels_for(job->isa)->run(to, runs, count, job->map->kind, lowest, highest);
    return activation->kind == MRT_RELU || activation->kind == MRT_CLIP;
}

/* `row_offsets` says where the row starts in each term and in the output. */
static void map_piece(const map_job *job, const size_t *row_offsets, size_t start) {
    const map_formula *map = job->map;
    size_t count = size_min(PIECE_FLOATS, job->row_floats - start);
    size_t offset = row_offsets[OUTPUT] + start;
    float patterns[MAX_TERMS][MAX_ELEMPACK];
    term_run runs[MAX_TERMS] = {{0}};
    for (size_t i = 0; i < job->term_count; i++) {
        bool is_mask = map->kind == FORMULA_SELECT && i == MASK_TERM;
        runs[i] = is_mask ? piece_run(job, i, 1, row_offsets[i], start, patterns[i])
                          : piece_run(job, i, sizeof(float), row_offsets[i], start, patterns[i]);
    }
    if (formula_is_comparison(map->kind)) {
        mask_kernels_for(job->isa)->compare((uint8_t *)job->output + offset, runs, count, map->kind);
        return;
    }
    float *to = (float *)job->output + offset;
    bool is_activated = false;
    switch (map->kind) {
    case FORMULA_POWER: function_kernels_for(job->isa)->power(to, runs, count); break;
    case FORMULA_SELECT: mask_kernels_for(job->isa)->select(to, runs, count); break;
    default: is_activated = run_arithmetic(job, to, runs, count); break;
    }
    if (!is_activated && map->activation.kind != MRT_IDENTITY)
        activation_kernels_for(job->isa)->run(to, to, count, &map->activation);
}

/* An item is a piece of a row. */
static void map_pieces(const void *user, size_t first, size_t end) {
    const map_job *job = user;
    for (size_t row = first / job->row_pieces, item = first; item < end; row++) {
        size_t offsets[MAX_TERMS + 1] = {0};
        for (size_t level = 1, rest = row; level < job->loop_count; level++) {
            const loop *outer = &job->loops[level];
            size_t index = rest;
            if (level + 1 < job->loop_count) {
                index %= outer->extent;
                rest /= outer->extent;
            }
            for (size_t i = 0; i <= OUTPUT; i++)
                offsets[i] += index * outer->stride[i];
        }
        for (size_t piece = item - row * job->row_pieces; piece < job->row_pieces && item < end;
             piece++, item++)
            map_piece(job, offsets, piece * PIECE_FLOATS);
    }
}

static void map_run_of_one_term(const map_job *job, float *to, const float *from, size_t count) {
    const map_formula *map = job->map;
    if (map->kind == FORMULA_FUNCTION) {
        map->function(to, from, count);
        from = to;
    }
    if (map->kind == FORMULA_COPY || map->activation.kind != MRT_IDENTITY)
        activation_kernels_for(job->isa)->run(to, from, count, &map->activation);
}

/* A term of the output's own shape leaves only the planes to loop over, and those may be short. */
static void map_pieces_of_one_term(const void *user, size_t first, size_t end) {
    const map_job *job = user;
    const loop *planes = &job->loops[1];
    for (size_t row = first / job->row_pieces, piece = first % job->row_pieces; first < end;
         row++, piece = 0) {
        size_t pieces = size_min(job->row_pieces - piece, end - first);
        size_t start = piece * PIECE_FLOATS;
        map_run_of_one_term(job, (float *)job->output + row * planes->stride[OUTPUT] + start,
                            (const float *)job->map->terms[0].data + row * planes->stride[0] + start,
                            size_min(pieces * PIECE_FLOATS, job->row_floats - start));
        first += pieces;
    }
}

/* In simple vector operations, for each vector of the output. */
static size_t map_cost(const map_formula *map) {
    enum { SIMPLE_COST = 3, APPROXIMATION_COST = 8, POWER_COST = 30 };
    if (map->kind == FORMULA_POWER)
        return POWER_COST;
    bool activation_is_costly = map->activation.kind > MRT_CLIP; /* the earlier ones are a step or two */
    return activation_is_costly || map->function_is_costly ? APPROXIMATION_COST : SIMPLE_COST;
}

void mrt_map(const op_call *call, const mrt_mat *output, const map_formula *map) {
    op_grid grid = mrt_op_grid(output);
    map_job job; /* clearing its loops would cost a small op a fifth of its time */
    job.map = map;
    job.output = grid.data;
    job.isa = call->isa;
    job.term_count = 0;
    while (job.term_count < MAX_TERMS && map->terms[job.term_count].data)
        job.term_count++;
    plan_loops(&job, &grid);
    job.row_floats = job.loops[0].extent * grid.pack;
    job.row_pieces = size_ceil_div(job.row_floats, PIECE_FLOATS);
    size_t pieces = job.row_pieces;
    for (size_t level = 1; level < job.loop_count; level++)
        pieces *= job.loops[level].extent;
    bool has_one_term = map->kind == FORMULA_COPY || map->kind == FORMULA_FUNCTION;
    mrt_op_for_ranges(call, pieces, mat_vectors(call, output) * map_cost(map),
                      has_one_term ? map_pieces_of_one_term : map_pieces, &job);
}

mrt_status mrt_map_input(op_call *call, const mrt_mat *output, const mrt_mat *input, map_formula *map) {
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, mrt_op_grid(output).pack));
    map->terms[0] = mrt_map_mat_term(&from);
    mrt_map(call, &to, map);
    return MRT_OK;
}
