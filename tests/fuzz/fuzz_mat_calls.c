/* Any bytes as a sequence of calls on a few Mats, which may be empty, views of one another or the same. */
#include <math.h>
#include <matrt/core.h>
#include <matrt/dlpack.h>
#include <stdlib.h>
#include <string.h>

enum { SLOTS = 4, MOST_CALLS = 64, MOST_BYTES = 1 << 16 };

typedef struct input {
    const uint8_t *at, *end;
} input;

/* A number from the next byte of the input, or `lowest` after its end. The ranges below mostly reach a little
 * past what is valid, so that refusals are tried too. */
static int take(input *in, int lowest, int highest) {
    if (in->at == in->end)
        return lowest;
    int byte = *in->at++;
    return lowest + byte % (highest - lowest + 1);
}

static void require(bool holds) {
    if (!holds)
        abort();
}

static mrt_shape take_shape(input *in) {
    mrt_shape shape = {.dims = take(in, 1, 4)};
    shape.w = take(in, -1, 70);
    shape.h = shape.dims > 1 ? take(in, -1, 5) : 1;
    shape.c = shape.dims > 2 ? take(in, -1, 20) : 1;
    shape.d = shape.dims > 3 ? take(in, -1, 2) : 1;
    return shape;
}

static mrt_dtype take_dtype(input *in) { return (mrt_dtype)take(in, MRT_F32, MRT_I32 + 1); }

static int take_packing(input *in) { return 1 << take(in, 0, 4); }

/* The elements in logical order, as bytes. */
typedef struct snapshot {
    size_t bytes;
    uint8_t data[MOST_BYTES];
} snapshot;

static void record(snapshot *taken, const mrt_mat *mat) {
    taken->bytes = mrt_mat_element_count(mat) * mrt_dtype_size(mat->dtype);
    require(!mat->data || mrt_mat_export(mat, taken->data, sizeof taken->data, MRT_CHW) == MRT_OK);
}

/* A wrap has no slack, so that ASan sees the first byte past it. */
static void wrap_new_memory(mrt_mat *mat, input *in) {
    mrt_shape shape = take_shape(in);
    mrt_dtype dtype = take_dtype(in);
    mrt_wrap_options options = {.elempack = take_packing(in), .release = free};
    options.cstep = (size_t)take(in, 0, 255);
    /* A first wrap, whose memory is never touched, tells how many bytes the second needs. */
    static float stand_in;
    mrt_mat measured = {0};
    mrt_wrap_options measuring = {.cstep = options.cstep, .elempack = options.elempack};
    if (mrt_mat_wrap(&measured, &stand_in, SIZE_MAX, shape, dtype, &measuring) != MRT_OK)
        return;
    size_t bytes = mrt_mat_storage_bytes(&measured);
    uint8_t *data = malloc(bytes);
    options.user = data;
    for (size_t i = 0; i < bytes; i++)
        data[i] = (uint8_t)(i * 167 + i / 256); /* so that a misplaced byte shows */
    require(mrt_mat_wrap(mat, data, bytes, shape, dtype, &options) == MRT_OK);
}

static void move_pixels(mrt_mat *mat, input *in) {
    mrt_image image = {(mrt_pixel_format)take(in, 0, MRT_I420)};
    image.w = 2 * take(in, 1, 30);
    image.h = 2 * take(in, 1, 4);
    int *region[] = {&image.region.x, &image.region.y, &image.region.w, &image.region.h};
    for (int i = 0; i < 4; i++)
        *region[i] = take(in, -1, i % 2 ? image.h : image.w);
    mrt_pixel_options options = {(mrt_pixel_format)take(in, 0, MRT_NV12)};
    options.letterbox = take(in, 0, 1);
    options.quarter_turns = take(in, -3, 4);
    options.mirror = take(in, 0, 1);
    options.repeat_edges = take(in, 0, 1);
    double warp[6];
    if (take(in, 0, 1)) {
        for (int i = 0; i < 6; i++) {
            int mantissa = take(in, -100, 100);
            warp[i] = ldexp(mantissa, take(in, -70, 70));
        }
        options.warp = warp;
    }
    static const size_t bytes_of_two_pixels[] = {
        [0] = 2,        [MRT_RGB] = 6,  [MRT_BGR] = 6,  [MRT_RGBA] = 8, [MRT_BGRA] = 8,
        [MRT_GRAY] = 2, [MRT_NV12] = 3, [MRT_NV21] = 3, [MRT_YUYV] = 4, [MRT_I420] = 3};
    uint8_t *pixels = calloc((size_t)image.w * image.h / 2, bytes_of_two_pixels[image.format]);
    mrt_mat_to_pixels(mat, pixels, &image, &options);
    mrt_mat_copy_pixels(mat, pixels, &image, &options);
    free(pixels);
}

/* Returns whether `to` must now hold the elements that `from` had. */
static bool call(mrt_mat *to, const mrt_mat *from, input *in) {
    static uint8_t interleaved[MOST_BYTES];
    int first = take(in, -1, 20);
    int count = take(in, 0, 20);
    switch (take(in, 0, 14)) {
    case 0: wrap_new_memory(to, in); return false;
    case 1: mrt_mat_release(to); return false;
    case 2: mrt_mat_share(to, from); return true;
    case 3: return mrt_mat_clone(to, from, NULL) == MRT_OK;
    case 4: return mrt_mat_pack(to, from, take_packing(in), NULL) == MRT_OK;
    case 5: return mrt_mat_reshape(to, from, take_shape(in), NULL) == MRT_OK;
    case 6: return mrt_mat_copy(to, from) == MRT_OK;
    case 7: mrt_mat_range(to, from, take(in, -4, 4), first, count); return false;
    case 8: mrt_mat_channel(to, from, first); return false;
    case 9: mrt_mat_cast(to, from, take_dtype(in), NULL); return false;
    case 10: mrt_mat_fill(to, count); return false;
    case 11: move_pixels(to, in); return false;
    case 12: mrt_mat_set(to, 1, first, count, 0, take(in, -1, 20)); return false;
    case 13: return mrt_mat_from_dlpack(to, mrt_mat_to_dlpack(from), NULL, NULL) == MRT_OK;
    default:
        if (mrt_mat_export(from, interleaved, sizeof interleaved, MRT_HWC) != MRT_OK)
            return false;
        return mrt_mat_import(to, interleaved, sizeof interleaved, mrt_mat_shape(from), from->dtype, MRT_HWC,
                              NULL) == MRT_OK;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static snapshot before, after;
    input in = {data, data + size};
    mrt_mat mats[SLOTS] = {{0}};
    if (mrt_isa_force((mrt_isa)take(&in, MRT_ISA_AUTO, MRT_ISA_NEON)) != MRT_OK)
        mrt_isa_force(MRT_ISA_AUTO);
    for (int calls = 0; calls < MOST_CALLS && in.at < in.end; calls++) {
        mrt_mat *to = &mats[take(&in, 0, SLOTS - 1)];
        mrt_mat *from = &mats[take(&in, 0, SLOTS - 1)];
        record(&before, from);
        if (call(to, from, &in)) {
            record(&after, to);
            require(before.bytes == after.bytes && memcmp(before.data, after.data, before.bytes) == 0);
        }
    }
    for (int i = 0; i < SLOTS; i++)
        mrt_mat_release(&mats[i]);
    require(mrt_allocator_get_stats(mrt_system_allocator()).live_blocks == 0);
    return 0;
}
