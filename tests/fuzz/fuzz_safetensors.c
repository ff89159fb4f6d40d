/* Any bytes as a safetensors file. Every listed tensor is described, and read to its last element. */
#include <matrt/safetensors.h>
#include <stdlib.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    char path[] = "/tmp/matrt-fuzz-XXXXXX";
    int descriptor = mkstemp(path);
    if (descriptor < 0 || write(descriptor, data, size) != (ssize_t)size || close(descriptor) != 0)
        abort();
    mrt_safetensors *file = mrt_safetensors_open(path);
    unlink(path);
    mrt_mat mat = {0};
    const char *name;
    for (size_t i = 0; (name = mrt_safetensors_name(file, i)); i++) {
        mrt_array_info info;
        mrt_mat_summary summary;
        mrt_load_options options = {
            .convert = true, .dtype = (mrt_dtype)((size + i) % (MRT_I32 + 1)), .merge_outer_axes = true};
        if (mrt_safetensors_describe(file, &info, name) || info.bytes > size)
            abort();
        if (mrt_safetensors_get(file, &mat, name, &options, NULL) == MRT_OK &&
            (mrt_mat_element_count(&mat) > info.bytes || mrt_mat_summarize(&mat, &summary)))
            abort();
    }
    mrt_safetensors_close(file);
    mrt_mat_release(&mat);
    return 0;
}
