/* Calls on any allocator must agree with the model. The input has two bytes of settings, and then six bytes
 * for each call. The calls are repeated in up to four passes. */
#include "tests/alloc/model.h"
#include "tools/common/allocator_names.h"

#include <stdio.h>
#include <stdlib.h>

enum { HEADER_BYTES = 2, CALL_BYTES = 6, MOST_CALLS = 200, MOST_PASSES = 4, NAMED_ALLOCATORS = 8 };

/* This pass leaves one call out, and so departs from the plan that the passes before it made. */
enum { DEPARTING_PASS = 2 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < HEADER_BYTES)
        return 0;
    const char *name = allocator_name(data[0] % NAMED_ALLOCATORS);
    size_t skipped_call = data[0] / NAMED_ALLOCATORS;
    size_t passes = 1 + data[1] % MOST_PASSES;
    bool frees_after_each_pass = data[1] / MOST_PASSES % 2;
    size_t calls = (size - HEADER_BYTES) / CALL_BYTES % MOST_CALLS;

    allocator_model model = {.allocator = create_named_allocator(name)};
    for (size_t pass = 0; pass < passes; pass++) {
        for (size_t call = 0; call < calls; call++) {
            uint64_t bits = 0;
            memcpy(&bits, data + HEADER_BYTES + call * CALL_BYTES, CALL_BYTES);
            if (pass != DEPARTING_PASS || call != skipped_call)
                model_step(&model, bits);
        }
        if (frees_after_each_pass)
            model_free_all(&model);
        mrt_allocator_end_pass(model.allocator);
    }
    model_free_all(&model);
    if (model.problem) {
        fprintf(stderr, "%s: %s\n", mrt_allocator_name(model.allocator), model.problem);
        abort();
    }
    mrt_allocator_destroy(model.allocator);
    return 0;
}
