/* usage: write_network FOLDER
 * Writes a small ncnn network, an input, and the output that plain loops in double precision give for it. It
 * needs no data and no Python, so it runs wherever the commands do. */
#include "base/os_file.h"
#include "tools/common/terminal.h"

#include <math.h>
#include <matrt/npy.h>
#include <stdlib.h>

enum { INPUT_SIDE = 28, INPUT_CHANNELS = 3, MOST_VALUES = 1 << 16, NCNN_RELU = 1 };

/* Each is padded by half its kernel, and followed by a ReLU. */
typedef struct convolution {
    int outputs, kernel, stride, groups;
} convolution;

static const convolution layers[] = {
    {.outputs = 24, .kernel = 3, .stride = 1, .groups = 1},
    {.outputs = 32, .kernel = 3, .stride = 1, .groups = 1},
    {.outputs = 32, .kernel = 3, .stride = 2, .groups = 32},
    {.outputs = 45, .kernel = 1, .stride = 1, .groups = 1},
    {.outputs = 10, .kernel = 5, .stride = 2, .groups = 5},
};

typedef struct feature_map {
    int side, channels;
    double values[MOST_VALUES];
} feature_map;

static void require(bool condition, const char *what) {
    if (condition)
        return;
    fprintf(stderr, "write_network: %s failed: %s\n", what, mrt_last_error());
    exit(EXIT_FAILURE);
}

/* From -1 to 1, by a linear congruential generator. */
static float next_random(void) {
    static uint32_t state = 1;
    state = state * 1664525 + 1013904223;
    return (float)(state >> 8) * 0x1p-23F - 1;
}

static const char *path_in(const char *folder, const char *name) {
    static char path[OS_PATH_BYTES];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return path;
}

static void save_map(const feature_map *map, const char *path) {
    static float values[MOST_VALUES];
    for (int i = 0; i < map->channels * map->side * map->side; i++)
        values[i] = (float)map->values[i];
    mrt_mat mat = {0};
    mrt_shape shape = {3, map->side, map->side, 1, map->channels};
    require(mrt_mat_wrap(&mat, values, sizeof values, shape, MRT_F32, NULL) == MRT_OK, "wrapping");
    require(mrt_npy_save(path, &mat) == MRT_OK, path);
    mrt_mat_release(&mat);
}

/* `weights` are those of one output channel, which reads `depth` channels from `first_channel` on. */
static double weighted_sum(const feature_map *input, const float *weights, int kernel, int first_channel,
                           int depth, int top, int left) {
    double sum = 0;
    for (int channel = first_channel; channel < first_channel + depth; channel++)
        for (int y = top; y < top + kernel; y++)
            for (int x = left; x < left + kernel; x++, weights++)
                if (y >= 0 && y < input->side && x >= 0 && x < input->side)
                    sum += *weights * input->values[(channel * input->side + y) * input->side + x];
    return sum;
}

static void convolve(feature_map *output, const feature_map *input, convolution layer, const float *weights,
                     const float *bias) {
    int depth = input->channels / layer.groups, pad = layer.kernel / 2;
    output->side = (input->side - 1) / layer.stride + 1;
    output->channels = layer.outputs;
    double *value = output->values;
    for (int channel = 0; channel < layer.outputs; channel++) {
        int first_channel = channel / (layer.outputs / layer.groups) * depth;
        for (int y = 0; y < output->side; y++)
            for (int x = 0; x < output->side; x++) {
                double sum = weighted_sum(input, weights, layer.kernel, first_channel, depth,
                                          y * layer.stride - pad, x * layer.stride - pad);
                *value++ = fmax(sum + bias[channel], 0);
            }
        weights += (ptrdiff_t)depth * layer.kernel * layer.kernel;
    }
}

/* Layer `index` reads the blob of that number, and writes the next. */
static void add_layer(FILE *graph, FILE *weight_file, feature_map *output, const feature_map *input,
                      int index) {
    static float weights[MOST_VALUES], bias[MOST_VALUES];
    const uint32_t tag_of_f32 = 0;
    convolution layer = layers[index];
    int taps = input->channels / layer.groups * layer.kernel * layer.kernel;
    int count = layer.outputs * taps;
    for (int i = 0; i < count; i++)
        weights[i] = next_random() * sqrtf(6.0F / (float)taps); /* which keeps values near 1 */
    for (int i = 0; i < layer.outputs; i++)
        bias[i] = next_random();
    /* ncnn's ids: 0 outputs, 1 kernel, 3 stride, 4 pad, 5 has a bias, 6 weights, 7 groups, 9 activation. */
    fprintf(graph, "%s layer%d 1 1 blob%d blob%d 0=%d 1=%d 3=%d 4=%d 5=1 6=%d 9=%d",
            layer.groups > 1 ? "ConvolutionDepthWise" : "Convolution", index, index, index + 1, layer.outputs,
            layer.kernel, layer.stride, layer.kernel / 2, count, NCNN_RELU);
    if (layer.groups > 1)
        fprintf(graph, " 7=%d", layer.groups);
    fputc('\n', graph);
    fwrite(&tag_of_f32, sizeof tag_of_f32, 1, weight_file);
    fwrite(weights, sizeof *weights, (size_t)count, weight_file);
    fwrite(bias, sizeof *bias, (size_t)layer.outputs, weight_file);
    convolve(output, input, layer, weights, bias);
}

int main(int argc, char **argv) {
    static feature_map maps[2] = {{INPUT_SIDE, INPUT_CHANNELS}};
    const int layer_count = MRT_COUNT_OF(layers);
    argv = use_utf8(argc, argv);
    require(argv && argc == 2, "reading the folder's name");
    const char *folder = argv[1];
    for (int i = 0; i < INPUT_CHANNELS * INPUT_SIDE * INPUT_SIDE; i++)
        maps[0].values[i] = next_random();
    save_map(&maps[0], path_in(folder, "input.npy"));

    FILE *graph = mrt_file_stream(path_in(folder, "model.param"), STREAM_WRITE);
    FILE *weights = mrt_file_stream(path_in(folder, "model.bin"), STREAM_WRITE);
    require(graph && weights, "creating the model");
    /* ncnn's magic number, and then the counts of layers and of blobs. */
    fprintf(graph, "7767517\n%d %d\nInput input 0 1 blob0\n", layer_count + 1, layer_count + 1);
    for (int i = 0; i < layer_count; i++)
        add_layer(graph, weights, &maps[(i + 1) % 2], &maps[i % 2], i);
    require(fclose(graph) == 0 && fclose(weights) == 0, "writing the model");
    save_map(&maps[layer_count % 2], path_in(folder, "expected.npy"));
    return EXIT_SUCCESS;
}
