/* Each pair (x, y) of a head becomes (x cos - y sin, y cos + x sin). The two lie half the rotated values
 * apart, or next to each other. */
#include "ops/attention/rotary_kernels.h"

#include "base/simd.h"

/* `count` pairs from pair `first`, in every head. */
MRT_INLINE void rotate_vector_of_halves(rotary_token token, size_t first, size_t count) {
    size_t second = first + token.pairs;
    size_t second_angle = token.angle_per_value ? second : first;
    vf x_cosine = vf_load_up_to(token.cosines + first, count);
    vf x_sine = vf_load_up_to(token.sines + first, count);
    vf y_cosine = vf_load_up_to(token.cosines + second_angle, count);
    vf y_sine = vf_load_up_to(token.sines + second_angle, count);
    for (size_t head = 0; head < token.heads; head++) {
        const float *input = token.input + head * token.input_stride;
        float *output = token.output + head * token.output_stride;
        vf x = vf_load_up_to(input + first, count);
        vf y = vf_load_up_to(input + second, count);
        vf_store_up_to(output + first, vf_fnma(y, x_sine, vf_mul(x, x_cosine)), count);
        vf_store_up_to(output + second, vf_fma(x, y_sine, vf_mul(y, y_cosine)), count);
    }
}

static void rotate_halves(const rotary_token *token) {
    size_t pairs = token->pairs;
    size_t first = 0;
    for (; first + LANES <= pairs; first += LANES)
        rotate_vector_of_halves(*token, first, LANES);
    if (first < pairs)
        rotate_vector_of_halves(*token, first, pairs % LANES);
}

/* An entry of the table for each of `count` values from value `first`. */
MRT_INLINE vf load_for_neighbours(const float *table, bool angle_per_value, size_t first, size_t count) {
    if (angle_per_value)
        return vf_load_up_to(table + first, count);
    vi pair_numbers = vi_shift_right(vi_lane_numbers(), 1);
    return vf_permute(vf_load_first(table + first / 2, count / 2), pair_numbers);
}

/* `count` values from value `first`, in every head. */
MRT_INLINE void rotate_vector_of_neighbours(rotary_token token, size_t first, size_t count) {
    static const float signs[] = {-1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1};
    vf cosine = load_for_neighbours(token.cosines, token.angle_per_value, first, count);
    vf sine = load_for_neighbours(token.sines, token.angle_per_value, first, count);
    vf signed_sine = vf_mul(sine, vf_load(signs));
    for (size_t head = 0; head < token.heads; head++) {
        vf values = vf_load_up_to(token.input + head * token.input_stride + first, count);
        vf rotated = vf_fma(vf_flip_lanes(values, 1), signed_sine, vf_mul(values, cosine));
        vf_store_up_to(token.output + head * token.output_stride + first, rotated, count);
    }
}

static void rotate_neighbours(const rotary_token *token) {
    size_t values = 2 * token->pairs;
    size_t first = 0;
    for (; first + LANES <= values; first += LANES)
        rotate_vector_of_neighbours(*token, first, LANES);
    if (first < values)
        rotate_vector_of_neighbours(*token, first, values % LANES);
}

MRT_DEFINE_KERNELS(rotary_kernels) = {.rotate_halves = rotate_halves, .rotate_neighbours = rotate_neighbours};
