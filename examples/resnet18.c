/* ResNet-18, written by hand, on the weights of timm/resnet18.a1_in1k:
 *
 *     curl -fLO https://huggingface.co/timm/resnet18.a1_in1k/resolve/main/model.safetensors
 *     example_resnet18 model.safetensors photo.jpg [logits.npy]
 *
 * It prints the five likeliest ImageNet classes. */
#include "check.h"
#include "photo.h"

#include <matrt/matrt.h>
#include <matrt/safetensors.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SIDE = 224, BLOCKS = 8, BLOCKS_PER_STAGE = 2, LISTED_CLASSES = 5 };
static const float EPSILON = 1e-5F; /* of its batch norms */

typedef struct network {
    mrt_conv *stem;
    struct {
        mrt_conv *first, *second, *shortcut; /* no shortcut where the block keeps its shape */
    } blocks[BLOCKS];
    mrt_linear *classifier;
} network;

static mrt_mat tensor(const mrt_safetensors *file, const char *block, const char *layer, const char *field) {
    char name[80];
    snprintf(name, sizeof name, "%s%s.%s", block, layer, field);
    mrt_mat mat = {0};
    const mrt_load_options as_f32 = {.convert = true, .dtype = MRT_F32};
    check(mrt_safetensors_get(file, &mat, name, &as_f32, NULL));
    return mat;
}

/* One op that does a convolution, its batch norm and its activation. */
static mrt_conv *load_conv(const mrt_safetensors *file, const char *block, const char *conv_name,
                           const char *norm_name, int input_side, int stride,
                           mrt_activation_kind activation) {
    mrt_mat weights = tensor(file, block, conv_name, "weight"), bias = {0};
    mrt_mat mean = tensor(file, block, norm_name, "running_mean");
    mrt_mat variance = tensor(file, block, norm_name, "running_var");
    mrt_mat gamma = tensor(file, block, norm_name, "weight");
    mrt_mat beta = tensor(file, block, norm_name, "bias");
    const mrt_batch_norm_weights norm = {&mean, &variance, &gamma, &beta};
    check(mrt_fold_batch_norm(&weights, &bias, &weights, NULL, &norm, EPSILON, NULL));

    int pad = weights.w / 2;
    const mrt_conv_options options = {.stride = {stride, stride},
                                      .pads = {pad, pad, pad, pad},
                                      .activation = {activation},
                                      .input_hint = {input_side, input_side}};
    mrt_conv *conv = checked(mrt_conv_create(&options, &weights, &bias));
    mrt_mat_release(&mean);
    mrt_mat_release(&variance);
    mrt_mat_release(&gamma);
    mrt_mat_release(&beta);
    mrt_mat_release(&weights);
    mrt_mat_release(&bias);
    return conv;
}

static network load_network(const char *path) {
    mrt_safetensors *file = checked(mrt_safetensors_open(path));
    network net = {.stem = load_conv(file, "", "conv1", "bn1", SIDE, 2, MRT_RELU)};
    int side = SIDE / 4; /* after the stem and the pooling */
    for (int i = 0; i < BLOCKS; i++) {
        int stage = i / BLOCKS_PER_STAGE, place = i % BLOCKS_PER_STAGE;
        char block[32];
        snprintf(block, sizeof block, "layer%d.%d.", stage + 1, place);
        int stride = stage > 0 && place == 0 ? 2 : 1; /* each later stage starts by halving the map */
        net.blocks[i].first = load_conv(file, block, "conv1", "bn1", side, stride, MRT_RELU);
        if (stride == 2)
            net.blocks[i].shortcut =
                load_conv(file, block, "downsample.0", "downsample.1", side, 2, MRT_IDENTITY);
        side /= stride;
        net.blocks[i].second = load_conv(file, block, "conv2", "bn2", side, 1, MRT_RELU);
    }
    mrt_mat weights = tensor(file, "", "fc", "weight");
    mrt_mat bias = tensor(file, "", "fc", "bias");
    net.classifier = checked(mrt_linear_create(NULL, &weights, &bias));
    mrt_mat_release(&weights);
    mrt_mat_release(&bias);
    mrt_safetensors_close(file);
    return net;
}

static void destroy_network(network *net) {
    mrt_conv_destroy(net->stem);
    for (int i = 0; i < BLOCKS; i++) {
        mrt_conv_destroy(net->blocks[i].first);
        mrt_conv_destroy(net->blocks[i].second);
        mrt_conv_destroy(net->blocks[i].shortcut);
    }
    mrt_linear_destroy(net->classifier);
}

/* The photo's central square, resized and normalised as the network was trained. */
static mrt_mat load_photo(const char *path) {
    mrt_image image;
    stbi_uc *pixels = read_photo(&image, path);
    int side = image.w < image.h ? image.w : image.h;
    image.region = (mrt_rect){(image.w - side) / 2, (image.h - side) / 2, side, side};
    mrt_pixel_options options = {.size = {SIDE, SIDE},
                                 .mean = {123.675F, 116.28F, 103.53F},
                                 .scale = {1 / 58.395F, 1 / 57.12F, 1 / 57.375F}};
    mrt_mat photo = {0};
    check(mrt_mat_from_pixels(&photo, pixels, &image, &options, NULL));
    stbi_image_free(pixels);
    return photo;
}

/* Moves `next` into `x`, and leaves it empty for the next op to allocate. */
static void advance(mrt_mat *x, mrt_mat *next) {
    mrt_mat_release(x);
    *x = *next;
    *next = (mrt_mat){0};
}

static mrt_mat forward(const network *net, const mrt_mat *photo) {
    const mrt_context packed = {.pack_output = true};
    mrt_mat x = {0}, next = {0}, hidden = {0};
    check(mrt_conv_run(net->stem, &x, photo, &packed));
    const mrt_pooling_options max_3x3 = {.kernel = {3, 3}, .stride = {2, 2}, .pads = {1, 1, 1, 1}};
    check(mrt_pooling(&next, &x, &max_3x3, &packed));
    advance(&x, &next);
    for (int i = 0; i < BLOCKS; i++) {
        check(mrt_conv_run(net->blocks[i].first, &hidden, &x, &packed));
        if (net->blocks[i].shortcut) {
            check(mrt_conv_run(net->blocks[i].shortcut, &next, &x, &packed));
            advance(&x, &next);
        }
        check(mrt_conv_run_add(net->blocks[i].second, &x, &hidden, &x, &packed)); /* x = relu(conv + x) */
        mrt_mat_release(&hidden);
    }
    check(mrt_global_pooling(&next, &x, MRT_POOLING_AVERAGE, NULL));
    advance(&x, &next);
    check(mrt_linear_run(net->classifier, &next, &x, NULL));
    advance(&x, &next);
    return x;
}

int main(int argc, char **argv) {
    if (argc < 3 || argc > 4) {
        fprintf(stderr, "usage: %s WEIGHTS.safetensors PHOTO [LOGITS.npy]\n", argv[0]);
        return 2;
    }
    mrt_mat photo = load_photo(argv[2]);
    mrt_thread_pool *threads = mrt_thread_pool_create(0);
    mrt_swap_thread_pool(threads);
    network net = load_network(argv[1]);
    mrt_mat scores = forward(&net, &photo);
    if (argc == 4)
        check(mrt_npy_save(argv[3], &scores));

    check(mrt_softmax(&scores, &scores, 0, NULL));
    float *probability = scores.data;
    for (int place = 0; place < LISTED_CLASSES; place++) {
        int best = 0;
        for (int i = 1; i < scores.w; i++)
            best = probability[i] > probability[best] ? i : best;
        printf("class %3d  %.4f\n", best, probability[best]);
        probability[best] = -1; /* so that the next round finds the runner-up */
    }

    mrt_mat_release(&photo);
    mrt_mat_release(&scores);
    destroy_network(&net);
    mrt_swap_thread_pool(NULL);
    mrt_thread_pool_destroy(threads);
    return 0;
}
