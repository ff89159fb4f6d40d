/* The arithmetic formulas. Each has a loop of its own for whole vectors, and they share the code for the last
 * floats. */
#include "ops/elementwise/formula_kernels.h"

#include "ops/activation_math.h"

MRT_INLINE vf load_term(term_run term, size_t i, size_t count) {
    return vf_load_up_to(term_floats(term, i), count);
}

MRT_INLINE vf evaluate(const term_run *terms, size_t i, size_t count, formula kind) {
    vf a = load_term(terms[0], i, count);
    vf b = load_term(terms[1], i, count);
    switch (kind) {
    case FORMULA_ADD: return vf_add(a, b);
    case FORMULA_SUBTRACT: return vf_sub(a, b);
    case FORMULA_MULTIPLY: return vf_mul(a, b);
    case FORMULA_DIVIDE: return vf_div(a, b);
    case FORMULA_MINIMUM: return vf_minimum(a, b);
    case FORMULA_MAXIMUM: return vf_maximum(a, b);
    case FORMULA_PRELU: return vf_leaky_relu(a, b);
    default: /* FORMULA_MULTIPLY_ADD and FORMULA_NORMALIZE */
        if (kind == FORMULA_NORMALIZE)
            a = vf_sub(a, load_term(terms[3], i, count));
        return vf_fma(a, b, load_term(terms[2], i, count));
    }
}

MRT_INLINE void apply(float *to, const term_run *terms, size_t count, formula kind, float lowest,
                      float highest) {
    /* No store can change a copy, so it stays in registers. */
    term_run unaliased[MAX_TERMS] = {terms[0], terms[1], terms[2], terms[3]};
    for (size_t i = 0; i < count; i += LANES)
        vf_store(to + i, vf_clamp(evaluate(unaliased, i, LANES, kind), lowest, highest));
}

static void run(float *to, const term_run *terms, size_t count, formula kind, float lowest, float highest) {
    size_t rest = count % LANES;
    size_t whole = count - rest;
    switch (kind) {
    case FORMULA_ADD: apply(to, terms, whole, FORMULA_ADD, lowest, highest); break;
    case FORMULA_SUBTRACT: apply(to, terms, whole, FORMULA_SUBTRACT, lowest, highest); break;
    case FORMULA_MULTIPLY: apply(to, terms, whole, FORMULA_MULTIPLY, lowest, highest); break;
    case FORMULA_DIVIDE: apply(to, terms, whole, FORMULA_DIVIDE, lowest, highest); break;
    case FORMULA_MINIMUM: apply(to, terms, whole, FORMULA_MINIMUM, lowest, highest); break;
    case FORMULA_MAXIMUM: apply(to, terms, whole, FORMULA_MAXIMUM, lowest, highest); break;
    case FORMULA_PRELU: apply(to, terms, whole, FORMULA_PRELU, lowest, highest); break;
    case FORMULA_MULTIPLY_ADD: apply(to, terms, whole, FORMULA_MULTIPLY_ADD, lowest, highest); break;
    default: apply(to, terms, whole, FORMULA_NORMALIZE, lowest, highest); break;
    }
    if (rest)
        vf_store_first(to + whole, vf_clamp(evaluate(terms, whole, rest, kind), lowest, highest), rest);
}

MRT_DEFINE_KERNELS(formula_kernels) = {.run = run};
