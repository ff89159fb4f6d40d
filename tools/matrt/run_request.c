#include "tools/matrt/run_request.h"

#include "tools/common/allocator_names.h"
#include "tools/common/numbers.h"
#include "tools/matrt/ranking.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_ALLOCATOR "planned"

enum { MAX_REPEAT = 1000000, DEFAULT_TOP = 5, TOP_NOT_GIVEN = -1, MOST_CHANNELS = 4 };

static const char *channel_order_name(int index) {
    static const char *const names[] = {"rgb", "bgr", "rgba", "bgra", "gray"}; /* as mrt_pixel_format */
    return (size_t)index < COUNT_OF(names) ? names[index] : NULL;
}

static const char *weight_type_name(int index) { return mrt_weight_type_name((mrt_weight_type)index); }

/* Cuts `text` at each `separator` into at most `most` numbers, and returns their count; 0 if it cannot. */
static int parse_numbers(const char *text, char separator, double *numbers, int most) {
    for (int count = 0; count < most; count++) {
        char item[64] = {0};
        size_t length = strcspn(text, (char[]){separator, '\0'});
        if (length >= sizeof item)
            return 0;
        memcpy(item, text, length);
        if (!parse_double(item, &numbers[count]))
            return 0;
        if (text[length] == '\0')
            return count + 1;
        text += length + 1;
    }
    return 0;
}

static void parse_size_option(const char *text, mrt_pair *size) {
    double sides[2] = {0};
    int count = parse_numbers(text, 'x', sides, 2);
    bool is_valid = count > 0;
    for (int i = 0; i < count; i++)
        if (sides[i] < 1 || sides[i] > MRT_MAX_EXTENT || sides[i] != trunc(sides[i]))
            is_valid = false;
    if (!is_valid)
        exit(print_misuse("--size is '%s', but must be WxH, such as 320x240, or one side of a square", text));
    *size = (mrt_pair){(int)sides[0], (int)sides[count - 1]};
}

/* One value serves every channel. */
static void parse_channel_option(const char *name, const char *text, float values[MOST_CHANNELS],
                                 bool may_be_zero) {
    double numbers[MOST_CHANNELS] = {0};
    int count = parse_numbers(text, ',', numbers, MOST_CHANNELS);
    if (count == 0 || count == 2)
        exit(print_misuse(
            "--%s is '%s', but must be 1, 3 or 4 numbers with commas between, such as 0.5 or 104,117,123",
            name, text));
    bool is_shared = count == 1;
    int channels = is_shared ? MOST_CHANNELS : count;
    for (int c = 0; c < channels; c++) {
        double number = numbers[is_shared ? 0 : c];
        if (fabs(number) > FLT_MAX || (!may_be_zero && (float)number == 0))
            exit(print_misuse("--%s holds %g, which is out of range", name, number));
        values[c] = (float)number;
    }
}

static bool is_named_as_graph(const char *path) {
    const char *dot = strrchr(path, '.');
    return dot && strcmp(dot, ".param") == 0;
}

run_request parse_run_request(int argc, char **argv) {
    run_request r = {.allocator = DEFAULT_ALLOCATOR, .repeat = 1, .top = TOP_NOT_GIVEN};
    const char *isa = NULL, *size = NULL, *channels = NULL, *mean = NULL, *scale = NULL;
    const char *weight_type = NULL;
    const command_option options[] = {
        {"input", "NAME", "feed this blob, with the next INPUT; may be repeated", .list = &r.inputs},
        {"output", "NAME", "compute this blob, in place of the model's outputs; may be repeated",
         .list = &r.outputs},
        {"out", "DIR", "write each output as DIR/NAME.npy", .text = &r.out},
        ISA_OPTION(&isa),
        THREADS_OPTION(&r.threads),
        {"allocator", "NAME", ALLOCATOR_NAMES "\n(default " DEFAULT_ALLOCATOR ")", .text = &r.allocator},
        {"repeat", "N", "time N passes, after a warm-up (default 1)", .integer = &r.repeat, .lowest = 1,
         .highest = MAX_REPEAT},
        {"json", NULL, "print one JSON object", .flag = &r.json},
        {"profile", NULL, "give each layer's time, GFLOP/s and algorithm, and the memory",
         .flag = &r.profile},
        {"trace", "FILE", "record every allocation, for `matrt trace`", .text = &r.trace},
        {"size", "WxH", "resize an image (default: the model's size, or else the image's)", .text = &size},
        {"letterbox", NULL, "keep an image's proportions, between black bars", .flag = &r.pixels.letterbox},
        {"channels", "ORDER", "rgb (default), bgr, rgba, bgra or gray", .text = &channels},
        {"mean", "A,B,C", "subtract from the channels of an image, which run from 0 to 255", .text = &mean},
        {"scale", "A,B,C", "then multiply by these", .text = &scale},
        {"top", "N", "list the N largest values of each output (default 5 with labels)", .integer = &r.top,
         .highest = MAX_RANKED},
        {"labels", "FILE", "the names of the classes, one a line", .text = &r.labels},
        {"weights", "TYPE",
         "keep linear layers and embeddings as f32, f16, bf16 or i8\n(default: as in the file)",
         .text = &weight_type},
        {"cache", "FILE", "keep the packed weights there, so that later runs start sooner", .text = &r.cache},
        {"no-winograd", NULL, "do without Winograd, which rounds more", .flag = &r.forbid_winograd},
        {"no-fusion", NULL, "run each layer by itself, as it is written", .flag = &r.forbid_fusion},
        {"save-weights", "FILE", "write the weights, random ones too, as a new fp32 MODEL.bin",
         .text = &r.saved_weights},
        {0}};
    const command_syntax syntax = {
        .usage = "matrt run MODEL.onnx INPUT... [options]\n"
                 "       matrt run MODEL.param MODEL.bin INPUT... [options]",
        .about =
            "Runs an ONNX or ncnn model. Each INPUT is an image or a .npy file, in the order\n"
            "that `matrt show` lists. For ONNX, arrays in and out have the model's own shapes.\n"
            "`-` for MODEL.bin makes seeded random weights.\n\n"
            "An image needs the channel order, mean and scale that the model was trained with:\n"
            "  matrt run squeezenet.param squeezenet.bin cat.png --channels bgr --mean 104,117,123 --top 5",
        .options = options,
        .fewest_operands = 1,
        .most_operands = MAX_WORDS};
    r.operands = parse_command_line(&syntax, argc, argv);
    if (r.operands.count > 1 && is_named_as_graph(r.operands.words[1]) &&
        !is_named_as_graph(r.operands.words[0]))
        exit(print_misuse("the graph, %s, comes before the weights", r.operands.words[1]));
    choose_by_name("allocator", r.allocator, allocator_name); /* exits on a wrong name, before the load */
    if (r.top == TOP_NOT_GIVEN)
        r.top = r.labels ? DEFAULT_TOP : 0;
    if (weight_type)
        r.weight_type = (mrt_weight_type)choose_by_name("weight type", weight_type, weight_type_name);
    if (size)
        parse_size_option(size, &r.pixels.size);
    if (channels)
        r.pixels.format =
            (mrt_pixel_format)(MRT_RGB + choose_by_name("channel order", channels, channel_order_name));
    if (mean)
        parse_channel_option("mean", mean, r.pixels.mean, true);
    if (scale)
        parse_channel_option("scale", scale, r.pixels.scale, false);
    apply_isa_option(isa);
    return r;
}
