/* Einsum. Two operands that a batched product can serve go to gemm; the rest is a plain sum over every index.
 */
#include "model/graph/operators/matmul.h"
#include "model/graph/strided.h"

#include <matrt/gemm.h>

enum { MOST_OPERANDS = MAX_WALKED_SOURCES, RESULT = MOST_OPERANDS };

/* An equation on given shapes. Each different letter, and each axis of an ellipsis, is an index. */
typedef struct contraction {
    int count;
    char letters[MRT_MAX_RANK]; /* an ellipsis's axes are 1, 2, 3 and so on, from its innermost */
    int extents[MRT_MAX_RANK];
    int uses[MRT_MAX_RANK];
    /* 0 where an operand, or the RESULT, lacks the index. */
    ptrdiff_t strides[MOST_OPERANDS + 1][MRT_MAX_RANK];
    int result_rank;
    int result_indices[MRT_MAX_RANK];
} contraction;

/* ---- Parsing ---- */

static bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }

static const char ellipsis[] = "...";

static size_t term_length(const char *text) { return strcspn(text, ",-"); }

/* The axes of an operand of this rank that the letters of its term leave to the ellipsis. */
static int count_unnamed_axes(const char *text, int rank) {
    int named = 0;
    for (size_t i = 0; i < term_length(text); i++)
        named += is_letter(text[i]);
    return int_max(rank - named, 0);
}

static mrt_status append_letter(char letters[MRT_MAX_RANK], int *count, char letter) {
    if (*count == MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a term of its equation has more than %d axes", MRT_MAX_RANK);
    letters[(*count)++] = letter;
    return MRT_OK;
}

/* Lists a letter for each axis of the term at `*text`, and moves past it. */
static mrt_status read_term(const char **text, char letters[MRT_MAX_RANK], int *count, int ellipsis_rank) {
    const char *at = *text;
    const char *end = at + term_length(at);
    *count = 0;
    while (at < end) {
        if (strncmp(at, ellipsis, strlen(ellipsis)) == 0) {
            for (int axis = ellipsis_rank; axis > 0; axis--)
                MRT_TRY(append_letter(letters, count, (char)axis));
            at += strlen(ellipsis);
            continue;
        }
        if (is_letter(*at))
            MRT_TRY(append_letter(letters, count, *at));
        else if (*at != ' ')
            return MRT_FAIL(MRT_ERR_FORMAT, "its equation is not valid");
        at++;
    }
    *text = end;
    return MRT_OK;
}

static int find_index(const contraction *c, char letter) {
    int index = 0;
    while (index < c->count && c->letters[index] != letter)
        index++;
    return index;
}

static mrt_status add_operand(contraction *c, int operand_index, const char **text,
                              const mrt_tensor_shape *shape) {
    char letters[MRT_MAX_RANK];
    int count;
    MRT_TRY(read_term(text, letters, &count, count_unnamed_axes(*text, shape->rank)));
    if (count != shape->rank)
        return MRT_FAIL(MRT_ERR_SHAPE, "its equation names %d axes of an input of shape %s", count,
                        SHAPE_TEXT(shape));
    ptrdiff_t strides[MRT_MAX_RANK];
    mrt_dense_strides(strides, shape);
    for (int axis = 0; axis < count; axis++) {
        int index = find_index(c, letters[axis]);
        int extent = shape->extents[axis];
        if (index == MRT_MAX_RANK)
            return MRT_FAIL(MRT_ERR_UNSUPPORTED, "an equation of more than %d indices is not supported",
                            MRT_MAX_RANK);
        if (index == c->count) {
            c->letters[c->count++] = letters[axis];
            c->extents[index] = 1;
        }
        if (extent != 1 && c->extents[index] != 1 && extent != c->extents[index])
            return MRT_FAIL(MRT_ERR_SHAPE, "an index of its equation is both %d and %d", c->extents[index],
                            extent);
        c->uses[index]++;
        if (extent != 1) {
            c->extents[index] = extent;
            c->strides[operand_index][index] += strides[axis];
        }
    }
    return MRT_OK;
}

/* Without an arrow the result has the ellipsis, and then the letters that occur once, in their own order. */
static int imply_result(const contraction *c, char letters[MRT_MAX_RANK], int ellipsis_rank) {
    int count = 0;
    for (int axis = ellipsis_rank; axis > 0; axis--)
        letters[count++] = (char)axis;
    for (int letter = 'A'; letter <= 'z'; letter++) {
        int index = find_index(c, (char)letter);
        if (index < c->count && c->uses[index] == 1)
            letters[count++] = (char)letter;
    }
    return count;
}

static mrt_status add_result(contraction *c, const char *text, mrt_tensor_shape *shape) {
    int ellipsis_rank = 0;
    while (find_index(c, (char)(ellipsis_rank + 1)) < c->count)
        ellipsis_rank++;
    char letters[MRT_MAX_RANK];
    if (strncmp(text, "->", 2) == 0) {
        text += 2;
        MRT_TRY(read_term(&text, letters, &c->result_rank, ellipsis_rank));
    } else {
        c->result_rank = imply_result(c, letters, ellipsis_rank);
    }
    unsigned seen = 0;
    shape->rank = c->result_rank;
    for (int axis = 0; axis < shape->rank; axis++) {
        int index = find_index(c, letters[axis]);
        if (index == c->count || seen >> index & 1)
            return MRT_FAIL(MRT_ERR_FORMAT,
                            "the result of its equation has an index twice, or one that no input has");
        seen |= 1U << index;
        c->result_indices[axis] = index;
        shape->extents[axis] = c->extents[index];
    }
    for (int axis = 0; axis < shape->rank; axis++)
        c->strides[RESULT][c->result_indices[axis]] =
            (ptrdiff_t)size_max(mrt_shape_product(shape, axis + 1, shape->rank), 1);
    return *text ? MRT_FAIL(MRT_ERR_FORMAT, "its equation does not have one term for each input") : MRT_OK;
}

/* ---- As a batched product ---- */

typedef enum index_role { BATCH, ROW, COLUMN, SUMMED, OTHER } index_role;

static index_role role_of(const contraction *c, int index) {
    bool in_left = c->strides[0][index] != 0;
    bool in_right = c->strides[1][index] != 0;
    if (c->strides[RESULT][index] == 0)
        return in_left && in_right ? SUMMED : OTHER;
    if (in_left && in_right)
        return BATCH;
    return in_left ? ROW : COLUMN;
}

/* Reads an operand with its indices in the order of their roles. */
static strided_walk walk_by_roles(const contraction *c, int operand_index, index_role outer,
                                  index_role inner) {
    strided_walk walk = {.source_count = 1};
    const index_role roles[] = {BATCH, outer, inner};
    for (size_t i = 0; i < MRT_COUNT_OF(roles); i++)
        for (int index = 0; index < c->count; index++)
            if (c->extents[index] > 1 && role_of(c, index) == roles[i]) {
                walk.strides[0][walk.shape.rank] = c->strides[operand_index][index];
                walk.shape.extents[walk.shape.rank++] = c->extents[index];
            }
    mrt_walk_simplify(&walk);
    return walk;
}

static bool reads_in_order(const strided_walk *walk) {
    return walk->shape.rank == 1 && (walk->strides[0][0] == 1 || walk->shape.extents[0] == 1);
}

enum { LEFT, RIGHT, PRODUCT, MATRICES };

typedef struct product_parameters {
    /* The first two put an operand in the order of a matrix, and the last puts the product in the result's.
     */
    strided_walk walks[MATRICES];
    mrt_gemm_layout layout;
    mrt_gemm_options options;
} product_parameters;

/* Reads the product, [batch, rows, columns], in the order of the result. */
static strided_walk walk_of_result(const contraction *c) {
    ptrdiff_t strides[MRT_MAX_RANK] = {0};
    ptrdiff_t stride = 1;
    for (int role = COLUMN; role >= BATCH; role--)
        for (int index = c->count - 1; index >= 0; index--)
            if ((int)role_of(c, index) == role) {
                strides[index] = stride;
                stride *= c->extents[index];
            }
    strided_walk walk = {.shape.rank = c->result_rank, .source_count = 1};
    for (int axis = 0; axis < c->result_rank; axis++) {
        walk.shape.extents[axis] = c->extents[c->result_indices[axis]];
        walk.strides[0][axis] = strides[c->result_indices[axis]];
    }
    mrt_walk_simplify(&walk);
    return walk;
}

static mrt_status multiply(const step_call *call, mrt_mat copies[MATRICES]) {
    const product_parameters *p = call->step->parameters;
    float *arrays[MATRICES] = {call->inputs[0].data, call->inputs[1].data, call->outputs[0].data};
    for (int i = 0; i < MATRICES; i++) {
        if (reads_in_order(&p->walks[i]))
            continue;
        MRT_TRY(mrt_mat_create_1d(&copies[i], (int)shape_count(&p->walks[i].shape), MRT_F32,
                                  call->context->workspace_allocator));
        if (i != PRODUCT)
            mrt_walk_copy(&p->walks[i], copies[i].data, arrays[i], sizeof(float), call->context);
        arrays[i] = copies[i].data;
    }
    const mrt_gemm_options options = mrt_gemm_options_for(call, &p->options);
    MRT_TRY(mrt_gemm_strided(arrays[PRODUCT], 1, arrays[LEFT], arrays[RIGHT], 0, &p->layout, &options,
                             call->context));
    if (copies[PRODUCT].data)
        mrt_walk_copy(&p->walks[PRODUCT], call->outputs[0].data, arrays[PRODUCT], sizeof(float),
                      call->context);
    return MRT_OK;
}

static mrt_status run_product(const step_call *call) {
    mrt_mat copies[MATRICES] = {0};
    mrt_status status = multiply(call, copies);
    for (int i = MATRICES - 1; i >= 0; i--)
        mrt_mat_release(&copies[i]);
    return status;
}

static mrt_status infer_product(const inference *plan, const contraction *c, const size_t sizes[OTHER]) {
    product_parameters *p;
    NEW_PARAMETERS(plan, p);
    strided_walk left_transposed = walk_by_roles(c, LEFT, SUMMED, ROW);
    strided_walk right_transposed = walk_by_roles(c, RIGHT, COLUMN, SUMMED);
    p->options.transpose_a = reads_in_order(&left_transposed);
    p->options.transpose_b = reads_in_order(&right_transposed);
    p->walks[LEFT] = p->options.transpose_a ? left_transposed : walk_by_roles(c, LEFT, ROW, SUMMED);
    p->walks[RIGHT] = p->options.transpose_b ? right_transposed : walk_by_roles(c, RIGHT, SUMMED, COLUMN);
    p->walks[PRODUCT] = walk_of_result(c);
    p->layout = (mrt_gemm_layout){.m = sizes[ROW],
                                  .n = sizes[COLUMN],
                                  .k = sizes[SUMMED],
                                  .batch = sizes[BATCH],
                                  .stride_a = sizes[ROW] * sizes[SUMMED],
                                  .stride_b = sizes[SUMMED] * sizes[COLUMN],
                                  .stride_c = sizes[ROW] * sizes[COLUMN]};
    plan->step->run = run_product;
    plan->step->flops = 2.0 * (double)sizes[SUMMED] * (double)tensor_count(output_tensor(plan, 0));
    return MRT_OK;
}

/* ---- As a plain sum ---- */

typedef struct sum_job {
    const step_call *call;
    size_t terms; /* of each element of the result; the walk has them innermost */
} sum_job;

static void add_terms(const void *user, const walk_row *row) {
    const sum_job *job = user;
    const step_call *call = job->call;
    float *result = call->outputs[0].data;
    for (size_t i = 0; i < row->length; i++) {
        float term = 1;
        for (int k = 0; k < call->node->input_count; k++)
            term *= ((const float *)call->inputs[k].data)[row->source[k] + (ptrdiff_t)i * row->stride[k]];
        result[(row->target + i) / job->terms] += term;
    }
}

static mrt_status run_sum(const step_call *call) {
    const strided_walk *walk = call->step->parameters;
    size_t terms = shape_count(&walk->shape) / mrt_mat_element_count(&call->outputs[0]);
    MRT_TRY(mrt_mat_fill(&call->outputs[0], 0));
    mrt_walk_rows(walk, add_terms, &(sum_job){call, terms}, &(mrt_context){0});
    return MRT_OK;
}

static void append_index(strided_walk *walk, const contraction *c, int index) {
    for (int k = 0; k < walk->source_count; k++)
        walk->strides[k][walk->shape.rank] = c->strides[k][index];
    walk->shape.extents[walk->shape.rank++] = c->extents[index];
}

static mrt_status infer_sum(const inference *plan, const contraction *c) {
    strided_walk *walk;
    NEW_PARAMETERS(plan, walk);
    walk->source_count = plan->node->input_count;
    for (int axis = 0; axis < c->result_rank; axis++)
        append_index(walk, c, c->result_indices[axis]);
    for (int index = 0; index < c->count; index++)
        if (c->strides[RESULT][index] == 0)
            append_index(walk, c, index);
    if (shape_count(&walk->shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its equation is no matrix product, and has more than %d terms",
                        MAX_ELEMENTS);
    mrt_walk_simplify(walk);
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const char *text = ((const einsum_attributes *)plan->node->attributes)->equation;
    int operands = plan->node->input_count;
    if (operands > MOST_OPERANDS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "more than %d inputs are not supported", MOST_OPERANDS);
    contraction c = {0};
    for (int i = 0; i < operands; i++) {
        if (i > 0 && *text != ',')
            return MRT_FAIL(MRT_ERR_FORMAT, "its equation does not have one term for each input");
        if (i > 0)
            text++;
        MRT_TRY(add_operand(&c, i, &text, input_shape(plan, i)));
    }
    MRT_TRY(add_result(&c, text, &output_tensor(plan, 0)->shape));
    mrt_infer_plain_arrays(plan);
    if (tensor_count(output_tensor(plan, 0)) > MAX_ELEMENTS)
        return MRT_OK; /* it is about to be refused */

    size_t sizes[OTHER + 1] = {1, 1, 1, 1, 1};
    bool is_empty = false;
    for (int index = 0; index < c.count; index++) {
        sizes[role_of(&c, index)] = size_mul(sizes[role_of(&c, index)], (size_t)c.extents[index]);
        is_empty |= c.extents[index] == 0;
    }
    bool is_matrix_product = operands == 2 && sizes[OTHER] == 1 && !is_empty;
    return is_matrix_product ? infer_product(plan, &c, sizes) : infer_sum(plan, &c);
}

const node_operator mrt_operator_einsum = {.name = "einsum",
                                           .infer = infer,
                                           .run = run_sum,
                                           .attribute_bytes = sizeof(einsum_attributes),
                                           .traits = PREFERS_UNPACKED};
