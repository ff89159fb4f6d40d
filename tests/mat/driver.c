/* The library's calls as commands, for the Python tests.
 *
 *     npy IN OUT DTYPE                       DTYPE is -1 to keep the file's
 *     print IN
 *     pixels IN OUT FORMAT W H MAT_FORMAT MAT_W MAT_H TURNS MIRROR [REPEAT_EDGES BORDER WARP...]
 *                                            IN is a .npy file of bytes
 */
#include <matrt/core.h>
#include <stdlib.h>
#include <string.h>

static int number(const char *text) { return (int)strtol(text, NULL, 10); }

static mrt_status import_pixels(mrt_mat *mat, int argc, char **argv) {
    mrt_image image = {(mrt_pixel_format)number(argv[0]), number(argv[1]), number(argv[2])};
    mrt_pixel_options options = {.format = (mrt_pixel_format)number(argv[3]),
                                 .size = {number(argv[4]), number(argv[5])},
                                 .quarter_turns = number(argv[6]),
                                 .mirror = number(argv[7])};
    double warp[6];
    if (argc == 16) {
        options.repeat_edges = number(argv[8]);
        options.bar_level = (uint8_t)number(argv[9]);
        for (int i = 0; i < 6; i++)
            warp[i] = strtod(argv[10 + i], NULL);
        options.warp = warp;
    }
    return mrt_mat_from_pixels(mat, mat->data, &image, &options, NULL);
}

static mrt_status run(mrt_mat *mat, int argc, char **argv) {
    mrt_load_options options = {0};
    if (argc == 5 && number(argv[4]) >= 0)
        options = (mrt_load_options){true, (mrt_dtype)number(argv[4])};
    mrt_status status = mrt_npy_load(mat, argv[2], &options, NULL);
    if (status == MRT_OK && strcmp(argv[1], "print") == 0)
        return mrt_mat_print(mat, stdout, NULL);
    if (status == MRT_OK && argc >= 12)
        status = import_pixels(mat, argc - 4, argv + 4);
    return status == MRT_OK ? mrt_npy_save(argv[3], mat) : status;
}

int main(int argc, char **argv) {
    mrt_mat mat = {0};
    mrt_status status = argc < 3 ? MRT_ERR_ARGUMENT : run(&mat, argc, argv);
    if (status != MRT_OK)
        fprintf(stderr, "%s\n", mrt_last_error());
    mrt_mat_release(&mat);
    return status != MRT_OK;
}
