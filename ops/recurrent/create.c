/* Creating a recurrent layer: checking its weights against each other, and packing them. */
#include "ops/gemm/matrix_kernels.h"
#include "ops/operand.h"
#include "ops/recurrent/layer.h"
#include "ops/weights.h"

#include <string.h>

static const char OP[] = "recurrent";

/* What a cell's first stage does, and a letter for each of its gates. */
static const struct {
    stage_formula formula;
    const char *gates;
} cells[] = {
    [MRT_CELL_LSTM] = {STAGE_LSTM, "ifgo"},
    [MRT_CELL_GRU] = {STAGE_GRU, "rzn"},
    [MRT_CELL_GRU_RESET_FIRST] = {STAGE_GRU_GATES, "rzn"},
    [MRT_CELL_RNN_TANH] = {STAGE_TANH, "h"},
    [MRT_CELL_RNN_RELU] = {STAGE_RELU, "h"},
};

/* The roles that a Mat of mrt_recurrent_weights can have. */
enum { INPUT, HIDDEN, INPUT_BIAS, HIDDEN_BIAS, PROJECTION, PEEPHOLES, WEIGHT_ROLES };

/* One of those Mats. For each direction it holds a matrix, or a vector if `rows` is 0. */
typedef struct weight_role {
    const char *name;
    const mrt_mat *given; /* NULL or empty if the layer has none */
    size_t rows, columns;
    mrt_mat unpacked;
} weight_role;

static mrt_status read_options(mrt_recurrent *layer, const mrt_recurrent_options *options) {
    if ((size_t)options->cell >= MRT_COUNT_OF(cells))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "recurrent: cell %d is unknown", (int)options->cell);
    if ((unsigned)options->direction > MRT_BIDIRECTIONAL)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "recurrent: direction %d is unknown", (int)options->direction);
    *layer = (mrt_recurrent){
        .allocator = options->allocator ? options->allocator : mrt_system_allocator(),
        .isa = mrt_isa_current(),
        .cell = options->cell,
        .gates = strlen(cells[options->cell].gates),
        .direction_count = options->direction == MRT_BIDIRECTIONAL ? 2 : 1,
        .directions = {{.is_reverse = options->direction == MRT_REVERSE}, {.is_reverse = true}}};
    return MRT_OK;
}

static mrt_status check_matrices(const char *role, const mrt_mat *mat) {
    MRT_TRY(mrt_op_check_input(OP, role, mat));
    if (mat->dims != 2 && mat->dims != 3)
        return MRT_FAIL(MRT_ERR_SHAPE, "recurrent: %s is %dD, but must be [directions, rows, columns]", role,
                        mat->dims);
    return MRT_OK;
}

static mrt_status find_sizes(mrt_recurrent *layer, const mrt_recurrent_weights *weights) {
    MRT_TRY(check_pointer(OP, "weights", weights));
    MRT_TRY(check_matrices("weights.input", weights->input));
    MRT_TRY(check_matrices("weights.hidden", weights->hidden));
    if ((size_t)weights->input->h % layer->gates)
        return MRT_FAIL(MRT_ERR_SHAPE, "recurrent: weights.input has %d rows, which %zu gates cannot share",
                        weights->input->h, layer->gates);
    layer->features = (size_t)weights->input->w;
    layer->width = layer->units = (size_t)weights->input->h / layer->gates;
    if (layer->cell != MRT_CELL_LSTM &&
        (mat_is_given(weights->projection) || mat_is_given(weights->peepholes)))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "recurrent: only an LSTM takes a projection or peepholes");
    if (mat_is_given(weights->projection)) {
        MRT_TRY(check_matrices("weights.projection", weights->projection));
        layer->width = (size_t)weights->projection->h;
    }
    return mrt_op_check_range(OP, "directions * width",
                              (int64_t)layer->direction_count * (int64_t)layer->width, 1, MRT_MAX_EXTENT);
}

/* Finds where each gate is in the caller's weights, from the letters of their `order`. */
static mrt_status find_gates(mrt_recurrent *layer, const char *order) {
    const char *letters = cells[layer->cell].gates;
    if (!order)
        order = letters;
    for (size_t gate = 0; gate < layer->gates; gate++) {
        const char *found = strchr(order, letters[gate]);
        if (!found || strlen(order) != layer->gates)
            return MRT_FAIL(MRT_ERR_ARGUMENT,
                            "recurrent: gate_order is \"%.16s\", but must have each letter of \"%s\" once",
                            order, letters);
        layer->gate_starts[gate] = (size_t)(found - order) * layer->units;
    }
    return MRT_OK;
}

/* Checks a role's Mat, if there is one, and unpacks it. */
static mrt_status take_role(weight_role *role, const mrt_recurrent *layer) {
    if (!mat_is_given(role->given))
        return MRT_OK;
    int directions = (int)layer->direction_count;
    int columns = (int)role->columns;
    mrt_shape shape = role->rows ? (mrt_shape){.dims = 3, .w = columns, .h = (int)role->rows, .c = directions}
                                 : (mrt_shape){.dims = 2, .w = columns, .h = directions};
    if (directions == 1 && role->given->dims < shape.dims)
        shape.dims--;
    MRT_TRY(mrt_op_check_shape(OP, role->name, role->given, shape));
    return blame(OP, mrt_mat_pack(&role->unpacked, role->given, 1, layer->allocator));
}

/* One direction's matrix or vector, or NULL if the role has no Mat. */
static float *share_of(const weight_role *role, size_t direction) {
    if (!role->unpacked.data)
        return NULL;
    return (float *)role->unpacked.data + direction * (role->rows ? role->unpacked.cstep : role->columns);
}

static size_t lanes_of(const mrt_recurrent *layer) { return size_max(1, (size_t)isa_lanes(layer->isa)); }

static size_t panel_floats(const mrt_recurrent *layer, const step_stage *stage) {
    return size_mul3(size_align(stage->units, lanes_of(layer)), 1 + stage->depth, stage->gates);
}

static size_t peephole_floats(const mrt_recurrent *layer, const weight_role *roles) {
    return roles[PEEPHOLES].unpacked.data ? size_mul(size_align(layer->units, lanes_of(layer)), MAX_GATES)
                                          : 0;
}

/* Describes the stages of each direction, and returns the floats that one direction's take. */
static size_t lay_out_stages(mrt_recurrent *layer, const weight_role *roles) {
    step_stage stages[MAX_STAGES] = {{.formula = cells[layer->cell].formula,
                                      .gates = layer->gates,
                                      .depth = layer->width,
                                      .units = layer->units}};
    if (layer->cell == MRT_CELL_GRU_RESET_FIRST) {
        stages[0].gates = 2; /* reset and update */
        stages[1] =
            (step_stage){.formula = STAGE_GRU_NEW, .gates = 1, .depth = layer->units, .units = layer->units};
    } else if (roles[PROJECTION].unpacked.data) {
        stages[1] = (step_stage){
            .formula = STAGE_PROJECTION, .gates = 1, .depth = layer->units, .units = layer->width};
    }
    layer->stage_count = stages[1].gates ? 2 : 1;
    for (size_t direction = 0; direction < layer->direction_count; direction++)
        memcpy(layer->directions[direction].stages, stages, sizeof stages);
    size_t floats = size_add(panel_floats(layer, &stages[0]), panel_floats(layer, &stages[1]));
    return size_add(floats, peephole_floats(layer, roles));
}

/* Gate g of the stage is the rows of `matrix` and the values of `bias` from starts[g]. */
static void pack_stage(const mrt_recurrent *layer, const step_stage *stage, const float *matrix,
                       const float *bias, const size_t *starts) {
    size_t lanes = lanes_of(layer);
    size_t row = stage->gates * lanes;
    float *panel = stage->panels;
    for (size_t unit = 0; unit < stage->units; unit += lanes, panel += (1 + stage->depth) * row)
        for (size_t gate = 0; gate < stage->gates; gate++) {
            size_t first = starts[gate] + unit;
            size_t count = size_min(lanes, stage->units - unit);
            if (bias)
                memcpy(panel + gate * lanes, bias + first, count * sizeof(float));
            matrix_block rows = {matrix + first * stage->depth, stage->depth, count, stage->depth};
            matrix_kernels_for(layer->isa)->transpose(panel + row + gate * lanes, row, &rows);
        }
}

/* The caller's peepholes are in the order of the gates, but the candidate has none. */
static void pack_peepholes(const mrt_recurrent *layer, float *to, const float *peepholes) {
    size_t lanes = lanes_of(layer);
    for (size_t gate = 0; gate < MAX_GATES; gate++) {
        if (gate == LSTM_CANDIDATE)
            continue;
        size_t start = layer->gate_starts[gate];
        if (start > layer->gate_starts[LSTM_CANDIDATE])
            start -= layer->units;
        for (size_t unit = 0; unit < layer->units; unit++)
            to[(unit / lanes * MAX_GATES + gate) * lanes + unit % lanes] = peepholes[start + unit];
    }
}

/* Divides `memory` among one direction's stages and peepholes. */
static void place_direction(mrt_recurrent *layer, size_t direction, float *memory, const weight_role *roles) {
    step_stage *first = &layer->directions[direction].stages[0];
    step_stage *second = first + 1;
    first->panels = memory;
    second->panels = memory + panel_floats(layer, first);
    if (peephole_floats(layer, roles) > 0)
        first->peepholes = second->panels + panel_floats(layer, second);
}

static void pack_direction(const mrt_recurrent *layer, size_t direction, const weight_role *roles) {
    const step_stage *first = &layer->directions[direction].stages[0];
    const step_stage *second = first + 1;
    const float *hidden = share_of(&roles[HIDDEN], direction);
    const float *bias = share_of(&roles[HIDDEN_BIAS], direction);
    const float *projection = share_of(&roles[PROJECTION], direction);
    const float *peepholes = share_of(&roles[PEEPHOLES], direction);
    pack_stage(layer, first, hidden, bias, layer->gate_starts);
    if (projection)
        pack_stage(layer, second, projection, NULL, (const size_t[MAX_GATES]){0});
    else if (layer->stage_count == 2)
        pack_stage(layer, second, hidden, bias, &layer->gate_starts[GRU_NEW]);
    if (peepholes)
        pack_peepholes(layer, first->peepholes, peepholes);
}

static mrt_linear *create_input_product(const mrt_recurrent *layer, size_t direction,
                                        const weight_role *roles) {
    int rows = (int)roles[INPUT].rows;
    mrt_mat matrix = mrt_op_borrowed_mat(share_of(&roles[INPUT], direction),
                                         (mrt_shape){.dims = 2, .w = (int)layer->features, .h = rows}, 1);
    mrt_mat bias =
        mrt_op_borrowed_mat(share_of(&roles[INPUT_BIAS], direction), (mrt_shape){.dims = 1, .w = rows}, 1);
    return mrt_linear_create(&(mrt_linear_options){.allocator = layer->allocator}, &matrix, &bias);
}

/* Makes the op from a draft that has its sizes. Returns NULL, with the error set, if it fails. */
static mrt_recurrent *build(mrt_recurrent *draft, weight_role *roles) {
    for (size_t role = 0; role < WEIGHT_ROLES; role++)
        if (take_role(&roles[role], draft) != MRT_OK)
            return NULL;
    size_t floats = lay_out_stages(draft, roles);
    op_weights_block block;
    size_t all_floats = size_mul(floats, draft->direction_count);
    mrt_status status =
        mrt_op_allocate_weights(OP, &block, sizeof *draft, 0, all_floats, NULL, draft->allocator);
    if (status != MRT_OK)
        return NULL;
    mrt_recurrent *layer = block.op;
    *layer = *draft;
    for (size_t direction = 0; direction < layer->direction_count; direction++) {
        place_direction(layer, direction, block.weights + direction * floats, roles);
        if (!block.is_packed)
            pack_direction(layer, direction, roles);
        layer->directions[direction].input_product = create_input_product(layer, direction, roles);
        if (!layer->directions[direction].input_product) {
            mrt_prefix_error(OP, mrt_last_status());
            mrt_recurrent_destroy(layer);
            return NULL;
        }
    }
    return layer;
}

/* Checks the options and the sizes, and fills in all of `draft` that they decide. */
static mrt_status describe(mrt_recurrent *draft, mrt_recurrent_options options,
                           const mrt_recurrent_weights *weights) {
    MRT_TRY(read_options(draft, &options));
    MRT_TRY(find_sizes(draft, weights));
    return find_gates(draft, options.gate_order);
}

mrt_recurrent *mrt_recurrent_create(const mrt_recurrent_options *options,
                                    const mrt_recurrent_weights *weights) {
    mrt_recurrent draft;
    if (describe(&draft, options ? *options : (mrt_recurrent_options){0}, weights) != MRT_OK)
        return NULL;
    size_t rows = draft.gates * draft.units;
    weight_role roles[WEIGHT_ROLES] = {
        [INPUT] = {"weights.input", weights->input, rows, draft.features},
        [HIDDEN] = {"weights.hidden", weights->hidden, rows, draft.width},
        [INPUT_BIAS] = {"weights.input_bias", weights->input_bias, 0, rows},
        [HIDDEN_BIAS] = {"weights.hidden_bias", weights->hidden_bias, 0, rows},
        [PROJECTION] = {"weights.projection", weights->projection, draft.width, draft.units},
        [PEEPHOLES] = {"weights.peepholes", weights->peepholes, 0, rows - draft.units},
    };
    mrt_recurrent *layer = build(&draft, roles);
    for (size_t role = 0; role < WEIGHT_ROLES; role++)
        mrt_mat_release(&roles[role].unpacked);
    return layer;
}

void mrt_recurrent_destroy(mrt_recurrent *recurrent) {
    if (!recurrent)
        return;
    for (size_t direction = recurrent->direction_count; direction > 0; direction--)
        mrt_linear_destroy(recurrent->directions[direction - 1].input_product);
    mrt_free(recurrent->allocator, recurrent);
}
