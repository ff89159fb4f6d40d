/* Each plane of the output asks where its channels come from, and is then filled by one kernel. Planes are
 * cut into chunks of cells, for the cache and for the threads. */
#include "ops/rearrange/gather.h"

#include "ops/rearrange/copy_kernels.h"
#include "ops/rearrange/gather_byte_kernels.h"
#include "ops/rearrange/typed.h"

#include <string.h>

/* A chunk of a plane stays in the cache for the next output plane, which often draws on the same ones. */
enum { MOST_CHUNK_BYTES = 32 << 10 };

/* Each chunk looks up its channels afresh, and it takes this many cells to repay that. */
enum { LEAST_CHUNK_CELLS = 64 };

/* In simple vector operations, for each vector. It counts the time that one thread alone would take to fetch
 * what the others have just written. */
enum { GATHER_COST = 6 };

typedef struct gather_job {
    const mrt_mat *output, *inputs;
    channel_source source;
    const void *user;
    const copy_kernels *kernels;
    size_t chunk_bytes;
    /* NULL unless the Mats are bytes at the machine's packing, which this set can shuffle. */
    const gather_byte_kernels *byte_kernels;
} gather_job;

/* One of the inputs, and the number of its first channel among all of theirs. */
typedef struct input_cursor {
    const mrt_mat *input;
    mat_layout layout;
    size_t first_channel;
} input_cursor;

/* Moves the cursor to the input that holds `channel`. */
static inline void seek_channel(input_cursor *cursor, size_t channel) {
    while (channel < cursor->first_channel) {
        cursor->input--;
        cursor->layout = mat_layout_of(cursor->input);
        cursor->first_channel -= cursor->layout.outer;
    }
    while (channel - cursor->first_channel >= cursor->layout.outer) {
        cursor->first_channel += cursor->layout.outer;
        cursor->input++;
        cursor->layout = mat_layout_of(cursor->input);
    }
}

/* Lane i of an output plane, for i below `used`, is lane lanes[i] of planes[i]. */
typedef struct lane_sources {
    union {
        const char *planes[MAX_ELEMPACK];
        const float *word_planes[MAX_ELEMPACK]; /* the same, where scalars have four bytes */
    };
    int lanes[MAX_ELEMPACK];
    size_t used;
} lane_sources;

/* For scalars that are narrower than a vector's lanes: neighbours that stay neighbours move as one item. */
static MRT_NOINLINE void copy_lane_runs(const gather_job *job, char *to, const lane_sources *from,
                                        size_t count) {
    size_t size = scalar_bytes(job->output->dtype);
    size_t cell = job->output->elemsize;
    const copy_loop loops[] = {{count, (ptrdiff_t)cell, (ptrdiff_t)cell}, {.count = 1}};
    for (size_t first = 0, end; first < from->used; first = end) {
        end = first + 1;
        while (end < from->used && from->planes[end] == from->planes[first] &&
               from->lanes[end] == from->lanes[end - 1] + 1)
            end++;
        if (end - first == from->used && from->lanes[0] == 0)
            memcpy(to, from->planes[0], count * cell);
        else
            job->kernels->items(to + first * size, from->planes[first] + (size_t)from->lanes[first] * size,
                                (end - first) * size, loops);
    }
}

/* An item is a chunk of one output plane: the first chunk of every plane, then the second, and so on.
 * Packings and the sizes of cells are powers of two, so shifts stand for divisions. */
static void gather_chunks(const void *user, size_t first, size_t end) {
    const gather_job *job = user;
    mat_layout layout = mat_layout_of(job->output);
    size_t pack = layout.pack;
    size_t size = scalar_bytes(job->output->dtype);
    size_t cell = job->output->elemsize;
    input_cursor cursor = {job->inputs, mat_layout_of(job->inputs), 0};
    lane_sources from;
    memset(from.lanes, 0, sizeof from.lanes);
    size_t plane = first % layout.planes;
    size_t start = first / layout.planes * job->chunk_bytes;
    for (size_t item = first; item < end; item++) {
        from.used = size_min(pack, layout.outer - plane * pack);
        size_t lane = 0;
        do { /* a plane has at least one channel */
            size_t channel = job->source(job->user, plane * pack + lane);
            seek_channel(&cursor, channel);
            channel -= cursor.first_channel;
            size_t plane_start = (channel >> __builtin_ctzl(pack)) * cursor.layout.plane_stride;
            from.planes[lane] = (const char *)cursor.input->data + plane_start * size + start;
            from.lanes[lane] = (int)(channel & (pack - 1));
            lane++;
        } while (lane < from.used);
        char *to = (char *)job->output->data + plane * layout.plane_stride * size + start;
        size_t bytes = size_min(job->chunk_bytes, layout.inner * cell - start);
        size_t cells = bytes >> __builtin_ctzl(cell);
        if (pack == 1)
            memcpy(to, from.planes[0], bytes);
        else if (size == sizeof(float))
            job->kernels->gather_lanes((float *)to, from.word_planes, from.lanes, from.used, cells);
        else if (job->byte_kernels && cells >= LEAST_GATHERED_CELLS)
            job->byte_kernels->gather_lanes(to, from.planes, from.lanes, from.used, cells);
        else
            copy_lane_runs(job, to, &from, cells);
        plane++;
        if (plane == layout.planes) {
            plane = 0;
            start += job->chunk_bytes;
        }
    }
}

/* Makes `*inputs` a list of Mats that are all at `pack`. One block holds the list and every copy. */
static mrt_status stage_inputs(op_call *call, const mrt_mat **inputs, size_t count, size_t pack) {
    const mrt_mat *given = *inputs;
    size_t list_bytes = size_align(size_mul(count, sizeof(mrt_mat)), MRT_ALIGNMENT);
    size_t bytes = list_bytes;
    for (size_t i = 0; i < count; i++)
        if ((size_t)given[i].elempack != pack)
            bytes = size_add(bytes, mrt_op_typed_bytes(mrt_mat_shape(&given[i]), given->dtype, pack));
    if (bytes == list_bytes)
        return MRT_OK;
    void *block;
    MRT_TRY(mrt_op_scratch(call, bytes, &block));
    mrt_mat *staged = block;
    char *next = (char *)block + list_bytes;
    for (size_t i = 0; i < count; i++) {
        staged[i] = given[i];
        if ((size_t)given[i].elempack != pack) {
            staged[i] = mrt_op_borrowed_typed(next, mrt_mat_shape(&given[i]), given->dtype, pack);
            next += mrt_op_typed_bytes(mrt_mat_shape(&given[i]), given->dtype, pack);
            MRT_TRY(mrt_mat_copy(&staged[i], &given[i]));
        }
    }
    *inputs = staged;
    return MRT_OK;
}

/* Threads take the same part of every plane, as they do in the convolutions before and after a shuffle. */
static size_t chunk_cells(size_t plane_cells, size_t cell_bytes, size_t threads) {
    size_t chunks = size_ceil_div(plane_cells * cell_bytes, MOST_CHUNK_BYTES);
    if (plane_cells >= LEAST_CHUNK_CELLS * threads)
        chunks = size_round_up(chunks, threads);
    return size_ceil_div(plane_cells, chunks);
}

mrt_status mrt_op_gather(op_call *call, mrt_mat *output, const mrt_mat *inputs, size_t count,
                         channel_source source, const void *user) {
    size_t pack = (size_t)inputs->elempack;
    if (pack > 1 && scalar_bytes(inputs->dtype) == sizeof(float))
        pack = call_lanes(call);
    mrt_mat to;
    MRT_TRY(stage_inputs(call, &inputs, count, pack));
    MRT_TRY(mrt_op_stage_output(call, &to, output, pack));
    mat_layout layout = mat_layout_of(&to);
    size_t work = GATHER_COST * mat_vectors(call, &to);
    size_t cells = chunk_cells(layout.inner, to.elemsize, mrt_op_threads_for(call, work));
    gather_job job = {.output = &to,
                      .inputs = inputs,
                      .source = source,
                      .user = user,
                      .kernels = copy_kernels_for(call->isa),
                      .chunk_bytes = cells * to.elemsize};
    const gather_byte_kernels *byte_kernels = gather_byte_kernels_for(call->isa);
    if (byte_kernels->gather_lanes && pack == call_lanes(call) && scalar_bytes(to.dtype) == 1)
        job.byte_kernels = byte_kernels;
    mrt_op_for_ranges(call, layout.planes * size_ceil_div(layout.inner, cells), work, gather_chunks, &job);
    return mrt_op_unstage(output, &to);
}
