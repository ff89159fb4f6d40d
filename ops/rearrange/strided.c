/* A loop over packed channels is split into one over planes and one over lanes, after which every step is a
 * number of bytes. Those loops are then merged where they can be, and put in an order that suits the
 * cache. */
#include "ops/rearrange/strided.h"

#include "ops/rearrange/transpose_kernels.h"

#include <stdlib.h>

enum {
    WORK_PER_VECTOR = 2, /* a load and a store */
    EVEN_SHARE = 8, /* with this many iterations of a loop each, one more hardly unbalances the threads */
    SHARED_ITEM_UNIT = 256 /* threads that share one long item cut it at multiples of this many bytes */
};

/* Loops over items, the innermost first. There are at least TRANSPOSE_LOOPS, so that any kernel finds its
 * own. */
typedef struct loop_nest {
    char *to;
    const char *from;
    size_t item_bytes, depth;
    copy_loop loops[MOST_STRIDED_LOOPS];
    bool transposes; /* the three innermost loops are as transpose_kernels.h wants them */
    mrt_isa isa;
} loop_nest;

/* Runs the innermost `depth` loops. The kernels take the last three or two. */
static void run_loops(const loop_nest *nest, char *to, const char *from, size_t depth) {
    if (depth == TRANSPOSE_LOOPS && nest->transposes) {
        bool is_done = transpose_kernels_for(nest->isa)->transpose(to, from, nest->item_bytes, nest->loops);
        if (is_done)
            return;
    }
    if (depth == 2) {
        copy_kernels_for(nest->isa)->items(to, from, nest->item_bytes, nest->loops);
        return;
    }
    copy_loop loop = nest->loops[depth - 1];
    for (ptrdiff_t i = 0; i < (ptrdiff_t)loop.count; i++)
        run_loops(nest, to + i * loop.to_step, from + i * loop.from_step, depth - 1);
}

typedef struct shared_nest {
    const loop_nest *nest;
    size_t loop; /* the one that the threads share */
} shared_nest;

static void run_iterations(const void *user, size_t first, size_t end) {
    const shared_nest *shared = user;
    loop_nest part = *shared->nest;
    copy_loop *loop = &part.loops[shared->loop];
    loop->count = end - first;
    run_loops(&part, part.to + (ptrdiff_t)first * loop->to_step,
              part.from + (ptrdiff_t)first * loop->from_step, part.depth);
}

/* Runs all the loops, for units [first, end) of each item. */
static void run_item_units(const void *user, size_t first, size_t end) {
    loop_nest part = *(const loop_nest *)user;
    size_t start = first * SHARED_ITEM_UNIT;
    part.item_bytes = size_min(end * SHARED_ITEM_UNIT, part.item_bytes) - start;
    run_loops(&part, part.to + start, part.from + start, part.depth);
}

/* The threads share the loop with the longest step in the target, of those that divide evenly enough. With
 * none such they share the longest loop, or each of a few long items. */
static void run_nest(const op_call *call, const loop_nest *nest) {
    size_t vector_bytes = call_lanes(call) * sizeof(float);
    size_t work = WORK_PER_VECTOR * (nest->item_bytes < sizeof(float) ? sizeof(float) : nest->item_bytes);
    for (size_t i = 0; i < nest->depth; i++)
        work = size_mul(work, nest->loops[i].count);
    work >>= __builtin_ctzl(vector_bytes);
    size_t threads = mrt_op_threads_for(call, work);
    if (threads == 1) {
        run_loops(nest, nest->to, nest->from, nest->depth);
        return;
    }
    size_t longest = 0;
    size_t widest = 0;
    bool found_even = false;
    for (size_t i = 0; i < nest->depth; i++) {
        copy_loop loop = nest->loops[i];
        bool even = loop.count % threads == 0 || loop.count >= EVEN_SHARE * threads;
        if (even && (!found_even || loop.to_step > nest->loops[widest].to_step)) {
            widest = i;
            found_even = true;
        }
        if (loop.count > nest->loops[longest].count)
            longest = i;
    }
    size_t shared = found_even ? widest : longest;
    size_t units = size_ceil_div(nest->item_bytes, SHARED_ITEM_UNIT);
    if (!found_even && units > nest->loops[longest].count)
        mrt_op_for_ranges(call, units, work, run_item_units, nest);
    else
        mrt_op_for_ranges(call, nest->loops[shared].count, work, run_iterations,
                          &(shared_nest){nest, shared});
}

/* Moves loops[from] inwards to place `to`. */
static void move_inwards(copy_loop *loops, size_t from, size_t to) {
    copy_loop moved = loops[from];
    for (size_t i = from; i > to; i--)
        loops[i] = loops[i - 1];
    loops[to] = moved;
}

/* Keeps the loops sorted by their step in the target, so that the target is written in order. */
static void insert_in_target_order(loop_nest *nest, copy_loop loop) {
    size_t place = 0;
    while (place < nest->depth && nest->loops[place].to_step < loop.to_step)
        place++;
    nest->loops[nest->depth] = loop;
    move_inwards(nest->loops, nest->depth, place);
    nest->depth++;
}

/* A loop that goes on where the item, or the loop inside it, leaves off on both sides becomes part of
 * that. */
static void merge_loops(loop_nest *nest) {
    size_t kept = 0;
    for (size_t i = 0; i < nest->depth; i++) {
        copy_loop loop = nest->loops[i];
        ptrdiff_t item = (ptrdiff_t)nest->item_bytes;
        copy_loop *inner = &nest->loops[kept ? kept - 1 : 0];
        if (kept == 0 && loop.to_step == item && loop.from_step == item)
            nest->item_bytes *= loop.count;
        else if (kept > 0 && loop.to_step == inner->to_step * (ptrdiff_t)inner->count &&
                 loop.from_step == inner->from_step * (ptrdiff_t)inner->count)
            inner->count *= loop.count;
        else
            nest->loops[kept++] = loop;
    }
    nest->depth = kept;
}

static size_t shorter_step(copy_loop loop) {
    return size_min((size_t)loop.to_step, (size_t)llabs(loop.from_step));
}

/* If the source is contiguous along another loop than the target is, makes those two a transpose. The loop
 * that best continues either side goes next. */
static void find_transpose(loop_nest *nest) {
    ptrdiff_t item = (ptrdiff_t)nest->item_bytes;
    copy_loop *loops = nest->loops;
    size_t columns = 1;
    while (columns < nest->depth && loops[columns].from_step != item)
        columns++;
    nest->transposes = columns < nest->depth && loops[TRANSPOSE_ROWS].to_step == item;
    if (!nest->transposes)
        return;
    move_inwards(loops, columns, TRANSPOSE_COLUMNS);
    for (size_t i = TRANSPOSE_BATCH + 1; i < nest->depth; i++)
        if (shorter_step(loops[i]) < shorter_step(loops[TRANSPOSE_BATCH]))
            move_inwards(loops, i, TRANSPOSE_BATCH);
}

/* Runs a copy in which no loop passes from lanes of one plane to lanes of the next. */
static void run_split(const op_call *call, const strided_copy *copy) {
    /* No initialiser, which would clear all of its loops on every small copy. */
    loop_nest nest;
    nest.to = copy->to.data;
    nest.from = copy->from.data;
    nest.item_bytes = (size_t)copy->to.scalar_bytes;
    nest.depth = 0;
    nest.isa = call->isa;
    for (size_t i = 0; i < copy->loop_count; i++) {
        const strided_loop *loop = &copy->loops[i];
        if (loop->count > 1)
            insert_in_target_order(&nest, (copy_loop){loop->count, strided_bytes(&copy->to, loop->to),
                                                      strided_bytes(&copy->from, loop->from)});
    }
    merge_loops(&nest);
    find_transpose(&nest);
    while (nest.depth < TRANSPOSE_LOOPS)
        nest.loops[nest.depth++] = (copy_loop){.count = 1};
    run_nest(call, &nest);
}

/* The iterations that a loop takes to pass the lanes of a plane, or SIZE_MAX if it stays in one lane. */
static size_t iterations_per_plane(const strided_side *side, strided_step step) {
    if ((step.channels & (side->pack - 1)) == 0)
        return SIZE_MAX;
    return (size_t)side->pack >> __builtin_ctzl((size_t)step.channels);
}

static strided_step steps(strided_step step, size_t count) {
    return (strided_step){step.channels * (ptrdiff_t)count, step.cells * (ptrdiff_t)count};
}

/* Splits each loop from `first` on that passes several planes. A last, partial plane is a copy of its own. */
static void split_and_run(const op_call *call, strided_copy *copy, size_t first) {
    for (size_t i = first; i < copy->loop_count; i++) {
        strided_loop loop = copy->loops[i];
        size_t period =
            size_min(iterations_per_plane(&copy->to, loop.to), iterations_per_plane(&copy->from, loop.from));
        if (loop.count <= period)
            continue;
        size_t rest = loop.count & (period - 1);
        size_t whole = loop.count - rest;
        if (rest) {
            strided_copy tail = *copy;
            tail.loops[i].count = rest;
            strided_skip(&tail.to, steps(loop.to, whole));
            strided_skip(&tail.from, steps(loop.from, whole));
            split_and_run(call, &tail, i + 1);
        }
        copy->loops[i].count = period;
        strided_add(copy, whole >> __builtin_ctzl(period), steps(loop.to, period), steps(loop.from, period));
    }
    run_split(call, copy);
}

void mrt_strided_run(const op_call *call, strided_copy *copy) {
    /* Whole cells move faster than some of their lanes, so a loop over channels takes in the spare lanes. */
    for (size_t i = 0; i < copy->loop_count; i++) {
        strided_loop *loop = &copy->loops[i];
        if (loop->to.channels == 1 && loop->from.channels == 1 && copy->to.pack == copy->from.pack)
            loop->count = size_align(loop->count, (size_t)copy->to.pack);
    }
    split_and_run(call, copy, 0);
}

static strided_side side_of(const mrt_mat *mat) {
    size_t size = scalar_bytes(mat->dtype);
    size_t plane_scalars = mat->dims == 1 ? 1 : mat_layout_of(mat).plane_stride;
    return (strided_side){.data = mat->data,
                          .pack = (ptrdiff_t)moved_pack(mat),
                          .scalar_bytes = (ptrdiff_t)size,
                          .plane_bytes = (ptrdiff_t)(plane_scalars * size)};
}

void mrt_strided_begin(strided_copy *copy, const mrt_mat *target, const mrt_mat *source) {
    copy->to = side_of(target);
    copy->from = side_of(source);
    copy->loop_count = 0;
}

void mrt_strided_repack(const op_call *call, const mrt_mat *output, const mrt_mat *staged) {
    if (staged->data == output->data)
        return;
    const strided_step channel = {.channels = 1};
    const strided_step cell = {.cells = 1};
    mat_layout layout = mat_layout_of(output);
    strided_copy copy;
    mrt_strided_begin(&copy, output, staged);
    strided_add(&copy, layout.outer, channel, channel);
    strided_add(&copy, layout.inner, cell, cell);
    mrt_strided_run(call, &copy);
}
