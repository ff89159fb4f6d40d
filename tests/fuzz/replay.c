/* Stands in for libFuzzer: gives each file on the command line to the fuzz target. */
#include "tools/common/text.h"

#include <stdint.h>
#include <stdlib.h>

enum { MOST_FILE_BYTES = 16 << 20 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        void *data;
        size_t size;
        if (!read_whole_file(argv[i], MOST_FILE_BYTES, &data, &size))
            return print_failure("%s", last_failure());
        LLVMFuzzerTestOneInput(data, size);
        free(data);
    }
    return EXIT_SUCCESS;
}
