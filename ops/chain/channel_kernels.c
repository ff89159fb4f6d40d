#include "ops/chain/channel_kernels.h"

#include "ops/activation_math.h"
#include "ops/conv/clamp.h"

static vf values_of_plane(channel_values values, size_t plane, float if_absent) {
    if (!values.data)
        return vf_set(if_absent);
    if (values.count == 1)
        return vf_set(values.data[0]);
    return vf_load_up_to(values.data + plane * LANES, values.count - plane * LANES);
}

static void map_plane(float *to, const float *from, size_t cells, size_t plane, const channel_map *map) {
    size_t floats = cells * LANES;
    if (map->slopes.data) {
        vf slopes = values_of_plane(map->slopes, plane, 0);
        for (size_t i = 0; i < floats; i += LANES)
            vf_store(to + i, vf_leaky_relu(vf_load(from + i), slopes));
        return;
    }
    vf scale = values_of_plane(map->scale, plane, 1);
    vf bias = values_of_plane(map->bias, plane, -0.0F); /* adding +0 would change the sign of -0 */
    clamp_bounds bounds = bounds_of(&map->activation);
    for (size_t i = 0; i < floats; i += LANES)
        vf_store(to + i, clamp_to(bounds, vf_fma(vf_load(from + i), scale, bias)));
}

static void scale_rows(float *to, const float *from, const float *factors, size_t rows, size_t width) {
    for (size_t row = 0; row < rows; row++, to += width, from += width) {
        vf factor = vf_set(factors[row]);
        for (size_t i = 0; i < width; i += LANES)
            vf_store(to + i, vf_mul(vf_load(from + i), factor));
    }
}

MRT_DEFINE_KERNELS(channel_kernels) = {.map_plane = map_plane, .scale_rows = scale_rows};
