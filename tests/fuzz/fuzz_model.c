/* A model file. If the word WEIGHTS is in the data, an ncnn weight file follows it. */
#include <matrt/allocators.h>
#include <matrt/model.h>
#include <stdlib.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* A valid model may take any time and memory. Small blocks, and a count of them, keep both down. */
enum { MOST_BLOCK_BYTES = 1 << 17, MOST_ACTIVATION_BYTES = 1 << 14, MOST_INPUTS = 4, FREE_EXTENT = 3 };

static void set_input(mrt_runner *runner, const mrt_port *port, mrt_allocator *allocator) {
    mrt_tensor_shape shape = {3, {4, 5, 6}};
    if (port->has_fixed_rank)
        shape = port->shape;
    double count = 1;
    for (int axis = 0; axis < shape.rank; axis++) {
        if (shape.extents[axis] == MRT_UNKNOWN)
            shape.extents[axis] = FREE_EXTENT;
        count *= shape.extents[axis];
    }
    mrt_mat input = {0};
    if (count > 0 && count < MOST_BLOCK_BYTES &&
        mrt_mat_create_1d(&input, (int)count, port->dtype, allocator) == MRT_OK)
        mrt_mat_fill(&input, 1);
    mrt_runner_set_shaped(runner, port->name, &input, &shape);
    mrt_mat_release(&input);
}

static void run(const mrt_model *model, mrt_allocator *capped) {
    mrt_allocator *blobs = mrt_system_create(&(mrt_system_options){.max_block_bytes = MOST_ACTIVATION_BYTES});
    mrt_runner *runner =
        mrt_runner_create(model, &(mrt_runner_options){.profile = true, .allocator = capped});
    mrt_port port;
    for (int i = 0; runner && i < MOST_INPUTS && mrt_model_get_input(model, &port, i) == MRT_OK; i++)
        set_input(runner, &port, blobs);
    /* A second run takes the kept plan, and must end as the first did. */
    const mrt_context context = {.blob_allocator = blobs, .workspace_allocator = capped};
    mrt_status first = mrt_runner_run(runner, &context);
    if (first == MRT_OK && mrt_runner_run(runner, &context) != MRT_OK)
        abort();
    mrt_runner_destroy(runner);
    if (mrt_allocator_get_stats(blobs).live_blocks != 0)
        abort();
    mrt_allocator_destroy(blobs);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const char divider[] = "WEIGHTS";
    const uint8_t *end = size ? memmem(data, size, divider, strlen(divider)) : NULL;
    size_t graph_bytes = end ? (size_t)(end - data) : size;
    mrt_allocator *capped = mrt_system_create(&(mrt_system_options){.max_block_bytes = MOST_BLOCK_BYTES});
    mrt_model_options options = {.random_weights = !end, .allocator = capped};
    if (end) {
        options.weights = end + strlen(divider);
        options.weight_bytes = size - graph_bytes - strlen(divider);
    }
    mrt_model *model = mrt_model_load_memory(data, graph_bytes, &options);
    if (model)
        run(model, capped);
    mrt_model_destroy(model);
    options.describe_only = true;
    mrt_model_destroy(mrt_model_load_memory(data, graph_bytes, &options));
    if (mrt_allocator_get_stats(capped).live_blocks != 0)
        abort();
    mrt_allocator_destroy(capped);
    return 0;
}

/* Absent from the program that only replays files. */
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room) __attribute__((weak));

/* Most changes of bytes stop at the parser, so every other mutation adds a parameter with a telling value to
 * a layer of an ncnn graph. It goes at the end of the line, since the last value of an id is the one that
 * counts. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed) {
    static const char *const values[] = {"0",   "1",    "2",       "3",          "4",          "5",
                                         "7",   "16",   "-1",      "-2",         "-233",       "-234",
                                         "0.5", "1e30", "1048576", "2147483647", "-2147483648"};
    enum { COMMON_IDS = 22 };
    if (size == 0 || rand_r(&seed) % 2)
        return LLVMFuzzerMutate(data, size, room);

    size_t start = (size_t)rand_r(&seed) % size;
    uint8_t *equals = memchr(data + start, '=', size - start);
    uint8_t *line_end = equals ? memchr(equals, '\n', size - (size_t)(equals - data)) : NULL;
    if (!line_end || equals == data)
        return LLVMFuzzerMutate(data, size, room);

    /* Any id, or the last digit of one that the layer has. */
    int id = rand_r(&seed) % 2 ? rand_r(&seed) % COMMON_IDS : equals[-1] & 0xF;
    const char *value = values[(size_t)rand_r(&seed) % COUNT_OF(values)];
    char added[32];
    size_t length = (size_t)snprintf(added, sizeof added, " %d=%s", id, value);
    if (size + length > room)
        return LLVMFuzzerMutate(data, size, room);
    memmove(line_end + length, line_end, size - (size_t)(line_end - data));
    memcpy(line_end, added, length);
    return size + length;
}
