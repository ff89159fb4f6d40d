/* input_file_load as a command, for the Python tests:  IN OUT.npy FORMAT W H,  where 0 is each one's default.
 */
#include "tools/common/failure.h"
#include "tools/inputs/input_file.h"

#include <matrt/npy.h>
#include <stdlib.h>

static int number(const char *text) { return (int)strtol(text, NULL, 10); }

int main(int argc, char **argv) {
    if (argc != 6)
        return print_misuse("expected IN OUT.npy FORMAT W H");
    mrt_pixel_options options = {.format = (mrt_pixel_format)number(argv[3]),
                                 .size = {number(argv[4]), number(argv[5])}};
    mrt_mat input = {0};
    if (!input_file_load(&input, argv[1], (mrt_shape){0}, &options))
        return print_failure("%s", last_failure());
    mrt_status status = mrt_npy_save(argv[2], &input);
    mrt_mat_release(&input);
    return status == MRT_OK ? EXIT_SUCCESS : print_failure("%s", mrt_last_error());
}
