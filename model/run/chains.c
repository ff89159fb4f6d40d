#include "model/run/chains.h"

#include "ops/packing.h"

/* A smaller map stays in the cache anyway, and bands would only add calls. On MobileNetV2's blocks, two
 * threads gain from about here on, since they no longer exchange the maps; one thread gains from 2 MiB. */
enum { MOST_UNBANDED_BYTES = 256 << 10 };

/* ---- The step that runs a chain ---- */

typedef struct chain_parameters {
    int count;
    step_link described[MOST_CHAINED_STEPS]; /* with operands of the chain's step */
    mrt_chain_link links[MOST_CHAINED_STEPS];
} chain_parameters;

static const mrt_mat *view_of(const step_call *call, const operand *input) {
    return input ? &call->inputs[input - call->step->inputs] : NULL;
}

static mrt_status run(const step_call *call) {
    chain_parameters *p = call->step->parameters;
    for (int i = 0; i < p->count; i++) {
        const step_link *link = &p->described[i];
        p->links[i] = (mrt_chain_link){.conv = link->conv,
                                       .residual = view_of(call, link->residual),
                                       .pooling = link->pooling,
                                       .slopes = view_of(call, link->slopes),
                                       .scale = view_of(call, link->scale),
                                       .bias = view_of(call, link->bias),
                                       .activation = link->activation};
    }
    if (call->algorithm)
        *call->algorithm = "bands";
    return mrt_chain(&call->outputs[0], &call->inputs[0], p->links, p->count, call->context);
}

static const node_operator chain_operator = {.name = "chain", .run = run};

/* The step that stands for several, and all that it points to. */
typedef struct joined_step {
    node node;
    step step;
    value *values[MOST_CHAIN_OPERANDS];
    operand operands[MOST_CHAIN_OPERANDS];
    chain_parameters parameters;
} joined_step;

/* Makes an input of `member` the next input of the chain, and returns that. */
static const operand *adopt_input(joined_step *chain, const step *member, const operand *input) {
    if (!input)
        return NULL;
    int index = chain->node.input_count++;
    chain->values[index] = member->node->inputs[input - member->inputs];
    chain->operands[index] = *input;
    return &chain->operands[index];
}

static void add_link(joined_step *chain, const step *member) {
    step_link *link = &chain->parameters.described[chain->parameters.count++];
    member->node->op->describe_link(member, link);
    if (chain->node.input_count == 0)
        adopt_input(chain, member, link->input);
    /* Only the last link may write over its residual, so each link replaces the answer of the one before. */
    bool overwrites = link->residual && has_input(member->overwrites, (int)(link->residual - member->inputs));
    chain->step.overwrites = overwrites ? INPUT(chain->node.input_count) : 0;
    link->residual = adopt_input(chain, member, link->residual);
    link->slopes = adopt_input(chain, member, link->slopes);
    link->scale = adopt_input(chain, member, link->scale);
    link->bias = adopt_input(chain, member, link->bias);
    chain->node.fused += 1 + member->node->fused;
    chain->step.flops += member->flops;
}

static mrt_status join(step *members, int count, store *memory) {
    const step *last = &members[count - 1];
    joined_step *chain;
    STORE_NEW(memory, chain, 1);
    chain->node = (node){.op = &chain_operator,
                         .origin = members[0].node->origin,
                         .output_count = 1,
                         .inputs = chain->values,
                         .outputs = last->node->outputs,
                         .fused = -1 /* the first link is its own work */};
    chain->step = (step){.node = &chain->node,
                         .reader = last->node,
                         .run = run,
                         .name = chain_operator.name,
                         .inputs = chain->operands,
                         .parameters = &chain->parameters,
                         .samples = last->samples,
                         .selects = -1};
    for (int i = 0; i < count; i++) {
        add_link(chain, &members[i]);
        members[i].is_chained = true;
    }
    chain->step.outputs = &chain->operands[chain->node.input_count];
    chain->step.outputs[0] = last->outputs[0];
    members[0].chain = &chain->step;
    return MRT_OK;
}

/* ---- Where chains start and end ---- */

/* A map of one row has no bands. */
static bool is_map(const operand *o) {
    return o->view.dims == 3 && o->view.h > 1 && o->tensor->type == TYPE_F32;
}

/* Fills in `link`, and returns whether the step can be one. */
static bool describe(const step *s, step_link *link) {
    *link = (step_link){0};
    const node_operator *op = s->node->op;
    return op->describe_link && s->selects < 0 && op->describe_link(s, link) && is_map(link->input) &&
           is_map(&s->outputs[0]);
}

static bool is_only_reader(const step *s, const step_link *link, const step *previous) {
    const operand *result = &previous->outputs[0];
    return link->input->slot == result->slot && previous->node->outputs[0]->readers == 1 &&
           layouts_equal(link->input->view, result->view) && s->samples == previous->samples;
}

static bool narrows(const step *s, const step_link *link) {
    return layout_count(s->outputs[0].view) < layout_count(link->input->view);
}

static bool has_window(const step_link *link) { return link->conv || link->pooling; }

/* The steps from the first that could make one chain. It ends where the network is narrowest, since what it
 * stores there is whole. */
static int longest_chain(const step *steps, int count) {
    step_link link;
    if (!describe(&steps[0], &link))
        return 1;
    bool has_narrowed = narrows(&steps[0], &link);
    int length = 1;
    for (; length < int_min(count, MOST_CHAINED_STEPS); length++) {
        const step *s = &steps[length];
        if (!describe(s, &link) || !is_only_reader(s, &link, s - 1))
            break;
        if (!has_window(&link))
            continue;
        if (has_narrowed && !narrows(s, &link))
            break;
        has_narrowed = narrows(s, &link);
    }
    return length;
}

/* Whether joining these would keep a large map from ever being stored whole. */
static bool hides_a_large_map(const step *members, int count) {
    for (int i = 0; i < count - 1; i++)
        if (layout_count(members[i].outputs[0].view) > MOST_UNBANDED_BYTES / sizeof(float))
            return true;
    return false;
}

/* Whether two links are the end of a squeeze-and-excite block, which costs less joined at any size. */
static bool scales_few_weights(const step *members) {
    step_link first;
    step_link second;
    describe(&members[0], &first);
    describe(&members[1], &second);
    if (!first.scale || first.bias || first.activation.kind != MRT_IDENTITY || !second.conv)
        return false;
    mrt_shape output = members[1].outputs[0].view;
    return mrt_chain_scales_weights_of(second.conv, size_mul((size_t)output.w, (size_t)output.h));
}

static int length_worth_joining(const step *steps, int count) {
    int longest = longest_chain(steps, count);
    if (hides_a_large_map(steps, longest))
        return longest;
    return longest > 1 && scales_few_weights(steps) ? 2 : 1;
}

mrt_status mrt_join_chains(step *steps, int count, store *memory) {
    for (int first = 0; first < count;) {
        int length = length_worth_joining(&steps[first], count - first);
        if (length > 1)
            MRT_TRY(join(&steps[first], length, memory));
        first += length;
    }
    return MRT_OK;
}
