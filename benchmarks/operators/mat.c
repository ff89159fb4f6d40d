/* `matrt-bench mat`: a Mat's cost over its allocator's, packing and casts against memcpy, and pixel import.
 */
#include "benchmarks/harness/timing.h"
#include "benchmarks/subjects.h"
#include "tools/common/library_status.h"

#include <math.h>
#include <matrt/core.h>
#include <string.h>

static const double DEFAULT_SECONDS = 0.06;

typedef struct bench {
    const bench_options *options;
    bench_report *report;
    double seconds;
} bench;

typedef struct job {
    mrt_mat source, target;
    size_t plain_bytes; /* memcpy moves these, for the same traffic as the job */
    mrt_allocator *pool;
    mrt_image image;
    mrt_pixel_options pixel_options;
    bool failed;
} job;

/* Releases the job. Returns whether it `passed` and every timed call succeeded, and otherwise names the case.
 */
static bool finish(job *work, const char *name, bool passed) {
    mrt_mat_release(&work->source);
    mrt_mat_release(&work->target);
    mrt_allocator_destroy(work->pool);
    if (passed && work->failed)
        passed = succeeded(mrt_last_status());
    return passed || FAIL("%s: %s", name, last_failure());
}

enum {
    PAIRS = 1000, /* of a create and a release in one timed call, since one pair is too quick for the clock */
    SIDE = 56,
    CHANNELS = 64
};

static void create_and_release(void *user) {
    job *work = user;
    for (int i = 0; i < PAIRS; i++) {
        work->failed |= mrt_mat_create_3d(&work->target, SIDE, SIDE, CHANNELS, MRT_F32, work->pool) != MRT_OK;
        mrt_mat_release(&work->target);
    }
}

static void allocate_and_free(void *user) {
    job *work = user;
    for (int i = 0; i < PAIRS; i++) {
        void *block = mrt_alloc(work->pool, sizeof(float) * SIDE * SIDE * CHANNELS);
        work->failed |= !block || mrt_free(work->pool, block) != MRT_OK;
    }
}

static bool bench_creation(const bench *b) {
    const char *name = "create+release";
    if (!begin_case(b->options, name))
        return true;
    job work = {.pool = mrt_unlocked_pool_create(NULL)};
    contender rivals[] = {{create_and_release, &work}, {allocate_and_free, &work}};
    work.failed = !work.pool;
    bool passed = work.failed || time_contenders(rivals, COUNT_OF(rivals), b->seconds);
    if (!finish(&work, name, passed))
        return false;
    double mat_ms = rivals[0].median_ms / PAIRS;
    double pool_ms = rivals[1].median_ms / PAIRS;
    report_table(b->report, "mat", "A Mat on an unlocked pool");
    report_row(b->report, name, "matrt", mat_ms);
    report_number(b->report, "ns", "ns", "%.1f", mat_ms * 1e6);
    report_number(b->report, "pool_ns", "pool's own pair", "%.1f", pool_ms * 1e6);
    report_number(b->report, "extra_ns", "extra", "%.1f", (mat_ms - pool_ms) * 1e6);
    return true;
}

/* Whole numbers from 0 to 250, which every type holds, with a period that no extent shares. */
static bool make_source(mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, int elempack) {
    int count = shape.w * shape.h * shape.c;
    if (!succeeded(mrt_mat_create_1d(mat, count, MRT_U8, NULL)))
        return false;
    for (int i = 0; i < count; i++)
        ((uint8_t *)mat->data)[i] = (uint8_t)(i % 251);
    return succeeded(mrt_mat_reshape(mat, mat, shape, NULL)) &&
           succeeded(mrt_mat_cast(mat, mat, dtype, NULL)) &&
           succeeded(mrt_mat_pack(mat, mat, elempack, NULL));
}

static void repack(void *user) {
    job *work = user;
    work->failed |= mrt_mat_copy(&work->target, &work->source) != MRT_OK;
}

static void cast(void *user) {
    job *work = user;
    work->failed |= mrt_cast_array(work->target.data, work->target.dtype, work->source.data,
                                   work->source.dtype, mrt_mat_element_count(&work->source)) != MRT_OK;
}

static void copy_bytes(void *user) {
    job *work = user;
    memcpy(work->target.data, work->source.data, work->plain_bytes);
}

static bool holds_the_source(const job *work) {
    mrt_mat_difference found;
    return succeeded(mrt_mat_compare(&found, &work->target, &work->source, 0, 0)) &&
           (found.mismatches == 0 || FAIL("%zu elements are wrong", found.mismatches));
}

typedef struct layout {
    mrt_dtype dtype;
    int elempack;
} layout;

/* memcpy reads and writes as many bytes in all as the job does: for a cast, the mean of its two sizes. */
static bool bench_conversion(const bench *b, mrt_shape shape, layout from, layout to) {
    char name[64];
    if (from.dtype == to.dtype)
        snprintf(name, sizeof name, "pack.%s.%dto%d.%dx%dx%d", mrt_dtype_name(from.dtype), from.elempack,
                 to.elempack, shape.w, shape.h, shape.c);
    else
        snprintf(name, sizeof name, "cast.%s.%s.%dx%dx%d", mrt_dtype_name(from.dtype),
                 mrt_dtype_name(to.dtype), shape.w, shape.h, shape.c);
    if (!begin_case(b->options, name))
        return true;
    job work = {0}, plain = {0};
    plain.plain_bytes =
        (size_t)(shape.w * shape.h * shape.c) * (mrt_dtype_size(from.dtype) + mrt_dtype_size(to.dtype)) / 2;
    contender rivals[] = {{from.dtype == to.dtype ? repack : cast, &work}, {copy_bytes, &plain}};
    bool passed = make_source(&work.source, shape, from.dtype, from.elempack) &&
                  succeeded(mrt_mat_create(&work.target, shape, to.dtype, to.elempack, NULL));
    if (passed && from.dtype == to.dtype) {
        mrt_mat_share(&plain.source, &work.source);
        mrt_mat_share(&plain.target, &work.target);
    } else if (passed) {
        passed = make_source(&plain.source, shape, MRT_F32, 1) &&
                 succeeded(mrt_mat_clone(&plain.target, &plain.source, NULL));
    }
    if (passed)
        rivals[0].run(&work);
    passed = passed && holds_the_source(&work) && time_contenders(rivals, 2, b->seconds);
    finish(&plain, name, true);
    if (!finish(&work, name, passed))
        return false;
    report_row(b->report, name, "matrt", rivals[0].median_ms);
    report_number(b->report, "gb_per_s", "GB/s", "%.1f",
                  (double)plain.plain_bytes / rivals[0].median_ms * 1e-6);
    report_number(b->report, "memcpy_ms", "memcpy ms", "%.4g", rivals[1].median_ms);
    report_number(b->report, "percent_of_memcpy", "of memcpy", "%.0f%%",
                  100 * rivals[1].median_ms / rivals[0].median_ms);
    return true;
}

static const mrt_shape shapes[] = {{.dims = 3, .w = SIDE, .h = SIDE, .d = 1, .c = CHANNELS},
                                   {.dims = 3, .w = 112, .h = 112, .d = 1, .c = 128}};

static bool bench_packing(const bench *b) {
    static const mrt_dtype sizes[] = {MRT_F32, MRT_F16, MRT_I8};
    static const int packings[] = {1, 4, 8, 16};
    report_table(b->report, "mat", "Packing, against memcpy");
    for (size_t s = 0; s < COUNT_OF(shapes); s++)
        for (size_t t = 0; t < COUNT_OF(sizes); t++)
            for (size_t from = 0; from < COUNT_OF(packings); from++)
                for (size_t to = 0; to < COUNT_OF(packings); to++)
                    if (from != to && !bench_conversion(b, shapes[s], (layout){sizes[t], packings[from]},
                                                        (layout){sizes[t], packings[to]}))
                        return false;
    return true;
}

static bool bench_casts(const bench *b) {
    static const mrt_dtype halves[] = {MRT_F16, MRT_BF16};
    report_table(b->report, "mat", "Casts, against a memcpy of the same traffic");
    for (size_t s = 0; s < COUNT_OF(shapes); s++)
        for (size_t t = 0; t < COUNT_OF(halves); t++) {
            layout single = {MRT_F32, 1};
            layout half = {halves[t], 1};
            if (!bench_conversion(b, shapes[s], single, half) ||
                !bench_conversion(b, shapes[s], half, single))
                return false;
        }
    return true;
}

static void import_pixels(void *user) {
    job *work = user;
    work->failed |= mrt_mat_from_pixels(&work->target, work->source.data, &work->image, &work->pixel_options,
                                        work->pool) != MRT_OK;
}

/* A flat frame of mid gray must come out as that gray, normalised. NV12's luma runs from 16 to 235. */
static bool imports_gray(job *work) {
    const mrt_pixel_options *options = &work->pixel_options;
    double level = work->image.format == MRT_NV12 ? round((128 - 16) * 255.0 / 219) : 128;
    double got;
    if (!succeeded(mrt_mat_create_3d(&work->source, work->image.w, work->image.h, 3, MRT_U8, NULL)))
        return false;
    mrt_mat_fill(&work->source, 128);
    import_pixels(work);
    double expected = (level - options->mean[1]) * options->scale[1];
    return succeeded(mrt_mat_get(&work->target, &got, options->size.w - 1, options->size.h / 2, 0, 1)) &&
           (fabs(got - expected) < 1e-5 || FAIL("gray became %g, not %g", got, expected));
}

static bool bench_import(const bench *b, const char *kind, mrt_pixel_format format, int side,
                         bool letterbox) {
    char name[64];
    snprintf(name, sizeof name, "pixels.%s.%d", kind, side);
    if (!begin_case(b->options, name))
        return true;
    job work = {.pool = mrt_unlocked_pool_create(NULL),
                .image = {.format = format, .w = 1920, .h = 1080},
                .pixel_options = {.size = {side, side},
                                  .letterbox = letterbox,
                                  .mean = {123.675F, 116.28F, 103.53F},
                                  .scale = {1 / 58.395F, 1 / 57.12F, 1 / 57.375F}}};
    contender rival = {import_pixels, &work};
    bool passed = imports_gray(&work) && time_contenders(&rival, 1, b->seconds);
    if (!finish(&work, name, passed))
        return false;
    report_row(b->report, name, "matrt", rival.median_ms);
    report_number(b->report, "ns_per_pixel", "ns a pixel", "%.2f", rival.median_ms * 1e6 / (side * side));
    return true;
}

static bool bench_pixels(const bench *b) {
    report_table(b->report, "mat", "1920x1080 pixels to a normalised square Mat");
    return bench_import(b, "rgb", MRT_RGB, 224, false) && bench_import(b, "rgb", MRT_RGB, 640, false) &&
           bench_import(b, "letterbox", MRT_RGB, 640, true) &&
           bench_import(b, "nv12", MRT_NV12, 224, false) && bench_import(b, "nv12", MRT_NV12, 640, false);
}

bool bench_mat(const bench_options *options, bench_report *report) {
    bench b = {options, report, options->seconds > 0 ? options->seconds : DEFAULT_SECONDS};
    return bench_creation(&b) && bench_packing(&b) && bench_casts(&b) && bench_pixels(&b);
}
