/* However many pointwise steps lead from one 8-bit value to another, they are a table of 256 entries. It is
 * filled by running those very steps, so it keeps each rounding on the way. */
#include "model/graph/call.h"
#include "model/graph/infer.h"
#include "model/graph/operators/pointwise.h"
#include "model/passes/quantized.h"

/* Enough for a GELU that is written out, and bounds the recursion. */
enum { MOST_STEPS = 24 };

typedef struct tabulation {
    store scratch;
    value *source; /* the bytes that all of it follows from */
    tensor all_bytes;
    int steps;
} tabulation;

static bool is_pointwise(const node *n) {
    return n->op == &mrt_operator_activation || n->op == &mrt_operator_unary ||
           n->op == &mrt_operator_binary || n->op == &mrt_operator_byte_table ||
           fixed_quantization(n, &mrt_operator_dequantize);
}

static mrt_status start_at(tabulation *t, tensor **result, value *source, element_type type) {
    if (t->source) {
        *result = t->source == source ? &t->all_bytes : NULL;
        return MRT_OK;
    }
    uint8_t *bytes;
    STORE_NEW(&t->scratch, bytes, BYTE_VALUES);
    for (int i = 0; i < BYTE_VALUES; i++)
        bytes[i] = (uint8_t)(type == TYPE_I8 ? i + INT8_MIN : i);
    t->source = source;
    t->all_bytes = (tensor){type, {1, {BYTE_VALUES}}, layout_1d(BYTE_VALUES), .data = bytes};
    *result = &t->all_bytes;
    return MRT_OK;
}

static mrt_status take_scalar(tabulation *t, tensor **result, const node *n, int index) {
    const tensor *constant = &n->inputs[index]->nominal;
    if (n->op != &mrt_operator_binary || tensor_count(constant) != 1 || !constant->data)
        return MRT_OK;
    const value *other = n->inputs[!index];
    bool keeps_shape = constant->shape.rank == 0 ||
                       (other->has_nominal && constant->shape.rank <= other->nominal.shape.rank &&
                        ((const binary_attributes *)n->attributes)->rule == BROADCAST_INNER);
    if (!keeps_shape)
        return MRT_OK;
    STORE_NEW(&t->scratch, *result, 1);
    **result = (tensor){.type = constant->type, .layout = layout_1d(1), .data = constant->data};
    return MRT_OK;
}

static mrt_status evaluate(tabulation *t, tensor **result, const node *n);

/* Leaves `*result` NULL unless the input is a function of the source's byte. */
// NOLINTNEXTLINE(misc-no-recursion): at most MOST_STEPS deep
static mrt_status evaluate_input(tabulation *t, tensor **result, const node *n, int index) {
    value *input = n->inputs[index];
    const node *producer = mrt_producer_of(n, index, NULL);
    if (input->is_constant)
        return take_scalar(t, result, n, index);
    if (n->op == &mrt_operator_byte_table)
        return start_at(t, result, input, ((const byte_table_attributes *)n->attributes)->input_type);
    if (n->op == &mrt_operator_dequantize && !(producer && producer->op == &mrt_operator_byte_table))
        return start_at(t, result, input, type_of_dtype(fixed_quantization(n, n->op)->dtype));
    return producer && is_pointwise(producer) ? evaluate(t, result, producer) : MRT_OK;
}

// NOLINTNEXTLINE(misc-no-recursion): at most MOST_STEPS deep
static mrt_status evaluate(tabulation *t, tensor **result, const node *n) {
    t->steps++;
    if (t->steps > MOST_STEPS)
        return MRT_OK;
    step *s;
    STORE_NEW(&t->scratch, s, 1);
    MRT_TRY(mrt_step_begin(s, n, &t->scratch));
    for (int i = 0; i < n->input_count; i++) {
        MRT_TRY(evaluate_input(t, &s->inputs[i].tensor, n, i));
        if (!s->inputs[i].tensor)
            return MRT_OK;
    }
    tensor *output;
    STORE_NEW(&t->scratch, output, 1);
    s->outputs[0].tensor = output;
    MRT_TRY(mrt_step_infer(s, &t->scratch));
    char *elements;
    STORE_NEW(&t->scratch, elements, tensor_bytes(output));
    output->data = elements;
    MRT_TRY(mrt_step_fold(s, t->scratch.allocator));
    *result = output;
    return MRT_OK;
}

static mrt_status become_table(graph *net, node *n, const tabulation *t, const tensor *results) {
    if (!n->condition && results->type == t->all_bytes.type &&
        memcmp(results->data, t->all_bytes.data, BYTE_VALUES) == 0) {
        n->outputs[0]->replacement = t->source;
        return MRT_OK;
    }
    MRT_TRY(mrt_node_recast(net, n, &mrt_operator_byte_table, &t->source, 1));
    byte_table_attributes *a = n->attributes;
    a->input_type = t->all_bytes.type;
    a->type = results->type;
    memcpy(a->results, results->data, BYTE_VALUES);
    n->fused += t->steps - 1;
    return MRT_OK;
}

mrt_status mrt_tabulate_bytes(graph *net, node *n) {
    if (!fixed_quantization(n, &mrt_operator_quantize))
        return MRT_OK;
    tabulation t = {.scratch.allocator = net->memory.allocator};
    tensor *results = NULL;
    mrt_status status = evaluate(&t, &results, n);
    if (status == MRT_OK && results && tensor_count(results) == BYTE_VALUES)
        status = become_table(net, n, &t, results);
    mrt_store_release(&t.scratch);
    /* A step that is wrong is left for the plan, which says why. */
    return status == MRT_ERR_NO_MEMORY || status == MRT_ERR_THREAD ? status : MRT_OK;
}
