/* Any bytes as a .npy file. What loads in its own type must convert to the same values. */
#include <matrt/npy.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    mrt_mat own = {0}, converted = {0};
    /* The size picks the options, so that every byte can be the file's. */
    mrt_load_options options = {.squeeze_to = (int)(size % 5), .merge_outer_axes = true};
    mrt_npy_decode(&own, data, size, &options, NULL);
    options.convert = true;
    options.dtype = (mrt_dtype)(size % (MRT_I32 + 1));
    mrt_npy_decode(&converted, data, size, &options, NULL);
    if (own.data) {
        mrt_mat_difference found;
        if (mrt_mat_cast(&own, &own, options.dtype, NULL) != MRT_OK)
            abort();
        if (mrt_mat_compare(&found, &converted, &own, 0, 0) != MRT_OK || found.mismatches)
            abort();
    }
    mrt_mat_release(&own);
    mrt_mat_release(&converted);
    return 0;
}
