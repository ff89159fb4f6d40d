#include "model/graph/operators/embedding.h"

#include "mat/mapped.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/stored_matrix.h"
#include "ops/packing.h"

#include <matrt/indexing.h>

static mrt_status infer(const inference *plan) {
    const embedding_attributes *a = plan->node->attributes;
    const tensor *indices = input_tensor(plan, EMBEDDING_INDICES);
    if (indices->type != TYPE_I32 && indices->type != TYPE_I64)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its indices are %s, but must be integers",
                        mrt_type_name(indices->type));
    if (indices->shape.rank == MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its result's rank is past the limit of %d", MRT_MAX_RANK);
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    *result = indices->shape;
    result->extents[result->rank++] = a->width;
    plan->step->inputs[EMBEDDING_INDICES].view = layout_1d(tensor_count(indices));
    plan->step->outputs[0].view = layout_2d(tensor_count(indices), (size_t)a->width);
    return MRT_OK;
}

static bool needs_rounding(mrt_dtype stored, mrt_weight_type wanted) {
    switch (wanted) {
    case MRT_WEIGHTS_AS_GIVEN:
    case MRT_WEIGHTS_F32: return false;
    case MRT_WEIGHTS_F16: return stored != MRT_F16;
    case MRT_WEIGHTS_BF16: return stored != MRT_BF16;
    default: return true;
    }
}

/* A copy is kept as packed weights are, and so is cached with them. */
static mrt_status make_room(mrt_mat *rows, const mrt_mat *stored, mrt_allocator *allocator) {
    weight_provider *provider = mrt_weight_provider();
    if (!provider)
        return mrt_mat_create_like(rows, stored, allocator);
    size_t bytes = stored_row_bytes(stored) * (size_t)stored->h;
    void *room = provider->provide(provider, bytes);
    if (!room)
        return allocation_failure();
    return mrt_mat_wrap_const(rows, room, bytes, mrt_mat_shape(stored), stored->dtype, NULL);
}

/* A table that stays in its file takes memory only for the rows that are used. */
static mrt_status keep_rows(mrt_mat *rows, const mrt_mat *stored, mrt_allocator *allocator) {
    if (mat_is_mapped(stored) && (uintptr_t)stored->data % stored->elemsize == 0) {
        *rows = *stored;
        return MRT_OK;
    }
    MRT_TRY(make_room(rows, stored, allocator));
    if (weights_are_cached())
        return MRT_OK;
    size_t row_bytes = stored_row_bytes(stored);
    size_t rows_at_once = size_ceil_div(MAPPED_BYTES_AT_ONCE, row_bytes);
    for (size_t first = 0; first < (size_t)stored->h; first += rows_at_once) {
        size_t end = size_min(first + rows_at_once, (size_t)stored->h);
        memcpy((char *)rows->data + first * row_bytes, (const char *)stored->data + first * row_bytes,
               (end - first) * row_bytes);
        mrt_drop_stored_rows(stored, first, end);
    }
    return MRT_OK;
}

static mrt_status create(const creation *load) {
    node *n = load->node;
    embedding_attributes *a = n->attributes;
    if (a->holder)
        return MRT_OK;
    mrt_mat stored = {0};
    if (!mrt_stored_matrix(&stored, n->inputs[EMBEDDING_TABLE], (size_t)a->entries, (size_t)a->width))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its table is not a matrix of floats");
    n->state = &a->own;
    mrt_linear_options options = {.allocator = load->allocator, .weight_type = load->options->weight_type};
    if (!needs_rounding(stored.dtype, options.weight_type))
        return keep_rows(&a->own.rows, &stored, load->allocator);
    a->own.packed = mrt_linear_create(&options, &stored, NULL);
    return a->own.packed ? MRT_OK : mrt_last_status();
}

static void destroy(void *state) {
    embedding_table *table = state;
    mrt_mat_release(&table->rows);
    mrt_linear_destroy(table->packed);
}

static mrt_status take_rows(mrt_mat *output, const node *holder, const mrt_mat *indices,
                            const mrt_context *context) {
    if (holder->op != &mrt_operator_embedding)
        return mrt_linear_take(holder->state, output, indices, context);
    const embedding_table *table = holder->state;
    return table->packed ? mrt_linear_take(table->packed, output, indices, context)
                         : mrt_take(output, &table->rows, indices, 0, context);
}

static mrt_status run(const step_call *call) {
    const embedding_attributes *a = call->node->attributes;
    int lowest = a->refuses_negative ? 0 : -a->entries;
    mrt_mat indices = {0};
    mrt_status status = mrt_call_indices(call, EMBEDDING_INDICES, &indices, lowest, a->entries);
    if (status == MRT_OK)
        status = take_rows(&call->outputs[0], a->holder ? a->holder : call->node, &indices, call->context);
    mrt_mat_release(&indices);
    return status;
}

const node_operator mrt_operator_embedding = {.name = "embedding",
                                              .infer = infer,
                                              .run = run,
                                              .create = create,
                                              .destroy = destroy,
                                              .attribute_bytes = sizeof(embedding_attributes),
                                              .traits = PREFERS_UNPACKED,
                                              .any_type = INPUT(EMBEDDING_INDICES),
                                              .weights = INPUT(EMBEDDING_TABLE)};
