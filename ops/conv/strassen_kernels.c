#include "ops/conv/strassen_kernels.h"

#include "ops/conv/clamp.h"
#include "ops/vector_math.h"

/* ---- Weights ---- */

/* Two outputs share their rounding errors, so each is first brought to a sum of magnitudes from 1 to 2, by a
 * power of two. Returns that factor, and stores the one that undoes it. */
static vf balance_outputs(const strassen_panel *panel, size_t half, size_t column) {
    enum { EXPONENT_BITS = 0x7F800000 };
    vf sum = vf_zero();
    for (size_t input_half = 0; input_half < 2; input_half++) {
        const float *block = panel->weights + strassen_slot(input_half, half) * panel->depth * panel->width;
        for (size_t row = 0; row < panel->depth; row++)
            sum = vf_add(sum, vf_abs(vf_load(block + row * panel->width + column)));
    }
    vf scale = vf_min(vf_set(0x1p126F), vf_from_bits(vi_and(vi_bits(sum), vi_set(EXPONENT_BITS))));
    vf_store(panel->scales[half] + column, scale);
    return vf_select(vf_equal(scale, vf_zero()), vf_zero(), vf_div(vf_set(1), scale));
}

static void sum_weights(const strassen_panel *panel) {
    size_t step = panel->depth * panel->width;
    for (size_t column = 0; column < panel->width; column += LANES) {
        vf first = balance_outputs(panel, 0, column);
        vf second = balance_outputs(panel, 1, column);
        for (size_t row = 0; row < panel->depth; row++) {
            float *at = panel->weights + row * panel->width + column;
            vf b11 = vf_mul(vf_load(at + strassen_slot(0, 0) * step), first);
            vf b12 = vf_mul(vf_load(at + strassen_slot(0, 1) * step), second);
            vf b21 = vf_mul(vf_load(at + strassen_slot(1, 0) * step), first);
            vf b22 = vf_mul(vf_load(at + strassen_slot(1, 1) * step), second);
            vf_store(at + M1 * step, vf_add(b11, b22));
            vf_store(at + M2 * step, b11);
            vf_store(at + M3 * step, vf_sub(b12, b22));
            vf_store(at + M4 * step, vf_sub(b21, b11));
            vf_store(at + M5 * step, b22);
            vf_store(at + M6 * step, vf_add(b11, b12));
            vf_store(at + M7 * step, vf_add(b21, b22));
        }
    }
}

/* ---- Inputs ---- */

MRT_INLINE vf load_pixel(const float *plane, size_t at, size_t channels) {
    if (MRT_UNLIKELY(at == NO_PIXEL))
        return vf_zero();
    return vf_load_up_to(plane + at, channels);
}

static void sum_inputs(const strassen_terms *terms, const strassen_input *shared) {
    const strassen_terms to = *terms; /* which no store can change */
    const strassen_input input = *shared;
    for (size_t pair = 0; pair < to.pairs; pair++) {
        size_t first = input.pixel_at[2 * pair];
        size_t second = input.pixel_at[2 * pair + 1];
        vf a11 = load_pixel(input.planes[0], first, input.channels[0]);
        vf a12 = load_pixel(input.planes[1], first, input.channels[1]);
        vf a21 = load_pixel(input.planes[0], second, input.channels[0]);
        vf a22 = load_pixel(input.planes[1], second, input.channels[1]);
        float *at = to.data + to.pair_at[pair];
        vf_store(at + M1 * to.product_step, vf_add(a11, a22));
        vf_store(at + M2 * to.product_step, vf_add(a21, a22));
        vf_store(at + M3 * to.product_step, a11);
        vf_store(at + M4 * to.product_step, a22);
        vf_store(at + M5 * to.product_step, vf_add(a11, a12));
        vf_store(at + M6 * to.product_step, vf_sub(a21, a11));
        vf_store(at + M7 * to.product_step, vf_sub(a12, a22));
    }
}

/* ---- Outputs ---- */

typedef struct output_half {
    vf scale, bias;
    float *plane;
    const float *residual;
} output_half;

MRT_INLINE output_half half_of(const strassen_output *output, size_t half) {
    if (!output->planes[half])
        return (output_half){0};
    return (output_half){vf_load(output->scales[half]), vf_load(output->biases[half]), output->planes[half],
                         output->residuals[half]};
}

MRT_INLINE void store_pixel(const output_half *half, size_t at, vf sum, clamp_bounds bounds) {
    if (MRT_UNLIKELY(at == NO_PIXEL))
        return;
    vf value = vf_fma(sum, half->scale, half->bias);
    if (half->residual)
        value = vf_add(value, vf_load(half->residual + at));
    vf_store(half->plane + at, clamp_to(bounds, value));
}

static MRT_NOINLINE void activate_pixels(const strassen_output *output, size_t pixels) {
    const size_t *at = output->pixel_at;
    for (size_t first = 0, end; first < pixels; first = end) {
        end = first + 1;
        if (at[first] == NO_PIXEL)
            continue;
        while (end < pixels && at[end] == at[end - 1] + LANES)
            end++;
        for (size_t half = 0; half < 2 && output->planes[half]; half++)
            activate_stored(output->planes[half] + at[first], (end - first) * LANES, output->activation);
    }
}

static void sum_outputs(const strassen_output *output, const strassen_terms *terms) {
    const strassen_terms from = *terms; /* which no store can change */
    const output_half left = half_of(output, 0);
    const output_half right = half_of(output, 1);
    const clamp_bounds bounds = bounds_of(output->activation);
    const size_t *pixel_at = output->pixel_at;
    for (size_t pair = 0; pair < from.pairs; pair++) {
        vf m[STRASSEN_PRODUCTS];
        MRT_UNROLL
        for (size_t i = 0; i < STRASSEN_PRODUCTS; i++)
            m[i] = vf_load(from.data + from.pair_at[pair] + i * from.product_step);
        size_t first = pixel_at[2 * pair];
        size_t second = pixel_at[2 * pair + 1];
        store_pixel(&left, first, vf_add(vf_add(m[M1], m[M4]), vf_sub(m[M7], m[M5])), bounds);
        store_pixel(&left, second, vf_add(m[M2], m[M4]), bounds);
        if (!right.plane)
            continue;
        store_pixel(&right, first, vf_add(m[M3], m[M5]), bounds);
        store_pixel(&right, second, vf_add(vf_sub(m[M1], m[M2]), vf_add(m[M3], m[M6])), bounds);
    }
    if (!activates_in_registers(output->activation))
        activate_pixels(output, 2 * from.pairs);
}

MRT_DEFINE_KERNELS(strassen_kernels) = {
    .sum_weights = sum_weights, .sum_inputs = sum_inputs, .sum_outputs = sum_outputs};
