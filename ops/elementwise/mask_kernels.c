/* Comparisons and select. A mask has one byte for each element, 1 or 0 when it is written and anything when
 * it is read. */
#include "ops/elementwise/mask_kernels.h"

#include "base/simd.h"

/* 1 or 0 in each of `count` lanes, from element `i` on. */
MRT_INLINE vi compare_vector(term_run first, term_run second, size_t i, size_t count, formula kind) {
    vf a = vf_load_up_to(term_floats(first, i), count);
    vf b = vf_load_up_to(term_floats(second, i), count);
    vf yes = vf_from_bits(vi_set(1));
    vf no = vf_zero();
    switch (kind) {
    case FORMULA_EQUAL: return vi_bits(vf_select(vf_equal(a, b), yes, no));
    case FORMULA_NOT_EQUAL: return vi_bits(vf_select(vf_equal(a, b), no, yes));
    case FORMULA_LESS: return vi_bits(vf_select(vf_less(a, b), yes, no));
    default: return vi_bits(vf_select(vf_less_equal(a, b), yes, no));
    }
}

MRT_INLINE void compare_whole_vectors(uint8_t *to, const term_run *terms, size_t count, formula kind) {
    term_run first = terms[0];
    term_run second = terms[1];
    for (size_t i = 0; i < count; i += LANES)
        vi_store_u8(to + i, compare_vector(first, second, i, LANES, kind));
}

static void compare(uint8_t *to, const term_run *terms, size_t count, formula kind) {
    size_t rest = count % LANES;
    size_t whole = count - rest;
    switch (kind) {
    case FORMULA_EQUAL: compare_whole_vectors(to, terms, whole, FORMULA_EQUAL); break;
    case FORMULA_NOT_EQUAL: compare_whole_vectors(to, terms, whole, FORMULA_NOT_EQUAL); break;
    case FORMULA_LESS: compare_whole_vectors(to, terms, whole, FORMULA_LESS); break;
    default: compare_whole_vectors(to, terms, whole, FORMULA_LESS_OR_EQUAL); break;
    }
    if (rest) {
        uint8_t tail[LANES];
        vi_store_u8(tail, compare_vector(terms[0], terms[1], whole, rest, kind));
        memcpy(to + whole, tail, rest);
    }
}

MRT_INLINE vf select_by_bytes(const uint8_t *bytes, vf yes, vf no) {
    return vf_select(vf_equal(vf_from_int(vi_load_u8(bytes)), vf_zero()), no, yes);
}

static void run_select(float *to, const term_run *terms, size_t count) {
    term_run yes = terms[0];
    term_run no = terms[1];
    term_run mask = terms[MASK_TERM];
    size_t rest = count % LANES;
    size_t whole = count - rest;
    for (size_t i = 0; i < whole; i += LANES)
        vf_store(to + i, select_by_bytes(term_bytes(mask, i), vf_load(term_floats(yes, i)),
                                         vf_load(term_floats(no, i))));
    if (rest) {
        uint8_t tail[LANES] = {0};
        memcpy(tail, term_bytes(mask, whole), rest);
        vf chosen = select_by_bytes(tail, vf_load_first(term_floats(yes, whole), rest),
                                    vf_load_first(term_floats(no, whole), rest));
        vf_store_first(to + whole, chosen, rest);
    }
}

MRT_DEFINE_KERNELS(mask_kernels) = {.compare = compare, .select = run_select};
