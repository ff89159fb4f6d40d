/* Access to a Mat's elements. */
#include "mat/internal.h"

#include <string.h>

static mrt_status check_index(const char *call, const char *name, int index, int extent) {
    if (index < 0 || index >= extent)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is %d, but must be from 0 to %d", call, name, index,
                        extent - 1);
    return MRT_OK;
}

static mrt_status check_position(const char *call, const mrt_mat *mat, int x, int y, int z, int channel) {
    MRT_TRY(check_mat(call, "mat", mat));
    MRT_TRY(check_index(call, "x", x, mat->w));
    MRT_TRY(check_index(call, "y", y, mat->h));
    MRT_TRY(check_index(call, "z", z, mat->d));
    return check_index(call, "channel", channel, mat->c);
}

static void *element_at(const char *call, const mrt_mat *mat, int x, int y, int z, int channel) {
    if (check_position(call, mat, x, y, z, channel) != MRT_OK)
        return NULL;
    size_t offset = element_offset(mat, (size_t)x, (size_t)y, (size_t)z, (size_t)channel);
    return (char *)mat->data + offset * scalar_bytes(mat->dtype);
}

static void *unpacked_row(const char *call, const mrt_mat *mat, int y, int z, int channel) {
    if (mat && mat->elempack > 1) {
        mrt_set_error(MRT_ERR_ARGUMENT, "%s: mat is packed by %d; unpack it first with mrt_mat_pack", call,
                      mat->elempack);
        return NULL;
    }
    return element_at(call, mat, 0, y, z, channel);
}

void *mrt_mat_channel_data(const mrt_mat *mat, int channel) {
    return unpacked_row("channel data", mat, 0, 0, channel);
}

void *mrt_mat_row_data(const mrt_mat *mat, int y, int z, int channel) {
    return unpacked_row("row data", mat, y, z, channel);
}

void *mrt_mat_plane_data(const mrt_mat *mat, int plane) {
    if (check_mat("plane data", "mat", mat) != MRT_OK)
        return NULL;
    if (check_index("plane data", "plane", plane, mrt_mat_plane_count(mat)) != MRT_OK)
        return NULL;
    return (char *)mat->data + (size_t)plane * mat->cstep * mat->elemsize;
}

mrt_status mrt_mat_get(const mrt_mat *mat, double *value, int x, int y, int z, int channel) {
    MRT_TRY(check_pointer("get", "value", value));
    const void *element = element_at("get", mat, x, y, z, channel);
    if (!element)
        return MRT_ERR_ARGUMENT;
    *value = mrt_load_number(element, mat->dtype);
    return MRT_OK;
}

mrt_status mrt_mat_set(mrt_mat *mat, double value, int x, int y, int z, int channel) {
    MRT_TRY(check_writable("set", "mat", mat));
    void *element = element_at("set", mat, x, y, z, channel);
    if (!element)
        return MRT_ERR_ARGUMENT;
    mrt_store_number(element, mat->dtype, value);
    return MRT_OK;
}

mrt_status mrt_mat_fill(mrt_mat *mat, double value) {
    MRT_TRY(check_writable("fill", "mat", mat));
    char pattern[MRT_ALIGNMENT]; /* the value, repeated to fill a cache line */
    mrt_store_number(pattern, mat->dtype, value);
    for (size_t filled = scalar_bytes(mat->dtype); filled < sizeof pattern; filled *= 2)
        memcpy(pattern + filled, pattern, filled);
    bool repeats_one_byte = memcmp(pattern, pattern + 1, LARGEST_SCALAR_BYTES - 1) == 0;
    byte_runs runs = runs_of(mat);
    for (size_t run = 0; run < runs.count; run++) {
        char *to = (char *)mat->data + run * runs.stride;
        char *end = to + runs.length;
        if (repeats_one_byte) {
            memset(to, pattern[0], runs.length);
            continue;
        }
        for (; (size_t)(end - to) >= sizeof pattern; to += sizeof pattern)
            memcpy(to, pattern, sizeof pattern);
        memcpy(to, pattern, (size_t)(end - to));
    }
    return MRT_OK;
}
