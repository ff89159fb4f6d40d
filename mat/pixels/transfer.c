/* The pass works down strips of the target's columns, so that every table and buffer has a fixed size and
 * lives on the stack. */
#include "mat/pixels/transfer.h"

#include "base/float_mode.h"
#include "base/sizes.h"
#include "mat/pixels/sample_kernels.h"
#include "mat/pixels/strip.h"

typedef enum sampling {
    ALONG_ROWS,    /* a resize, perhaps mirrored or upside down */
    ALONG_COLUMNS, /* the same with an odd number of quarter turns */
    WARPED
} sampling;

typedef struct transfer {
    const picture *target, *source;
    const geometry *plan;
    const sample_kernels *kernels;
    sampling how;
    union {
        row_taps columns;  /* ALONG_ROWS */
        point_taps points; /* the others */
    };
    mrt_rect place; /* of the picture in the target; bars fill the rest */
    pixel_strip strip;
} transfer;

/* The source position of a target pixel's centre. */
static tap tap_for(int position, int target_extent, int source_extent, bool reversed) {
    if (reversed)
        position = target_extent - 1 - position;
    /* (position + 1/2) * source_extent / target_extent - 1/2, in whole numbers of 1 / unit. */
    int64_t unit = 2 * (int64_t)target_extent;
    int64_t centre = (2 * (int64_t)position + 1) * source_extent - target_extent;
    if (centre <= 0)
        return (tap){0, WEIGHT_ONE};
    if (centre / unit >= source_extent - 1)
        return (tap){(uint32_t)source_extent - 1, WEIGHT_ONE};
    uint32_t second = (uint32_t)((centre % unit * WEIGHT_ONE + target_extent) / unit);
    return (tap){(uint32_t)(centre / unit), second << 16 | (WEIGHT_ONE - second)};
}

/* For `count` columns of the picture from `first`. Returns whether any of them blends two pixels. */
static bool tabulate_columns(uint32_t *indices, uint32_t *weights, const transfer *job, int first, int count,
                             uint32_t index_scale) {
    bool blends = false;
    for (int i = 0; i < (int)size_align((size_t)count, STRIP_SLACK); i++) {
        tap column =
            tap_for(first + int_min(i, count - 1), job->place.w, job->plan->upright.w, job->plan->reverse_x);
        indices[i] = column.index * index_scale;
        weights[i] = column.weights;
        blends |= column.weights != WEIGHT_ONE;
    }
    return blends;
}

/* Fills in what is the same for every row of a strip. */
static void plan_strip(transfer *job, int first, int count) {
    const mrt_pixel_options *options = job->strip.options;
    if (job->how == ALONG_ROWS) {
        row_taps *columns = &job->columns;
        mrt_pixel_format format = job->source->format;
        uint32_t index_scale = is_yuv(format) ? 1 : (uint32_t)format_channels(format);
        columns->count = (size_t)count;
        columns->adjacent = job->place.w == job->plan->upright.w && !job->plan->reverse_x;
        columns->first = (size_t)first;
        columns->blends =
            tabulate_columns(columns->offsets, columns->weights, job, first, count, index_scale);
        return;
    }
    point_taps *points = &job->points;
    points->count = (size_t)count;
    points->has_border = job->how == WARPED && !options->repeat_edges;
    points->border_level = options->bar_level;
    points->in_one_column = job->how == ALONG_COLUMNS;
    points->blends_across = true;
    points->blends_down = true;
    if (points->in_one_column)
        points->blends_down = tabulate_columns(points->y.indices, points->y.weights, job, first, count, 1);
}

static void locate_warp(const transfer *job, axis_taps *taps, const double to_source[3], int extent) {
    const pixel_strip *strip = &job->strip;
    double start = to_source[0] * (double)strip->x + to_source[1] * (double)strip->y + to_source[2];
    int origin = extent - 1;
    if (start < extent)
        origin = start < 0 ? 0 : (int)start;
    warp_line line = {.origin = origin,
                      .extent = extent,
                      .start = (float)(start - origin),
                      .step = (float)to_source[0],
                      .repeats_edges = strip->options->repeat_edges};
    job->kernels->locate(taps, strip->count, &line);
}

/* The planned columns of row `y` of the picture. */
static void sample(transfer *job, uint32_t *pixels, int y) {
    point_taps *points = &job->points;
    if (job->how == WARPED) {
        locate_warp(job, &points->x, job->plan->to_source[0], job->source->size.w);
        locate_warp(job, &points->y, job->plan->to_source[1], job->source->size.h);
        job->kernels->at_points(pixels, job->source, points);
        return;
    }
    tap line = tap_for(y, job->place.h, job->plan->upright.h, job->plan->reverse_y);
    if (job->how == ALONG_ROWS) {
        job->kernels->along_row(pixels, job->source, &job->columns, line);
        return;
    }
    fill_words(points->x.indices, STRIP_SLACK, line.index);
    fill_words(points->x.weights, STRIP_SLACK, line.weights);
    points->blends_across = line.weights != WEIGHT_ONE;
    job->kernels->at_points(pixels, job->source, points);
}

static void transfer_image_strip(transfer *job) {
    pixel_strip *strip = &job->strip;
    mrt_rect place = job->place;
    uint32_t bar = (uint32_t)OPAQUE | strip->options->bar_level * (uint32_t)EACH_COLOUR;
    int x = (int)strip->x;
    int first = int_max(x, place.x); /* the strip's columns that the picture covers */
    int end = int_min(x + (int)strip->count, place.x + place.w);
    if (first < end)
        plan_strip(job, first - place.x, end - first);
    for (int y = 0; y < job->target->size.h; y++) {
        strip->y = (size_t)y;
        if (first < end && y >= place.y && y < place.y + place.h) {
            fill_words(strip->pixels, (size_t)(first - x), bar);
            sample(job, strip->pixels + (first - x), y - place.y);
            fill_words(strip->pixels + (end - x), strip->count - (size_t)(end - x), bar);
        } else {
            fill_words(strip->pixels, strip->count, bar);
        }
        mrt_strip_write(strip, job->target, job->source->format);
    }
}

static void transfer_mat_strip(transfer *job) {
    pixel_strip *strip = &job->strip;
    for (strip->y = 0; strip->y < (size_t)job->target->size.h; strip->y++) {
        mrt_strip_read_mat(strip, job->source->mat);
        mrt_strip_write(strip, job->target, job->source->format);
    }
}

static sampling sampling_for(const geometry *plan) {
    if (plan->warps)
        return WARPED;
    return plan->transposed ? ALONG_COLUMNS : ALONG_ROWS;
}

void mrt_transfer_pixels(const picture *target, const picture *source, const geometry *plan,
                         const mrt_pixel_options *options) {
    mrt_isa isa = mrt_isa_current();
    mrt_rect whole = {0, 0, target->size.w, target->size.h};
    transfer job = {.target = target,
                    .source = source,
                    .plan = plan,
                    .kernels = sample_kernels_for(isa),
                    .how = sampling_for(plan),
                    .place = options->letterbox ? mrt_letterbox_rect(plan->upright, target->size) : whole,
                    .strip = {.kernels = strip_kernels_for(isa), .options = options}};
    size_t width = (size_t)target->size.w;
    size_t longest = source->mat || job.how == ALONG_ROWS ? STRIP_PIXELS : POINT_STRIP_PIXELS;
    /* Strips of about the same length, so that none is a sliver. */
    longest = size_align(size_ceil_div(width, size_ceil_div(width, longest)), STRIP_SLACK);
    float_mode caller = rounding_begin();
    for (pixel_strip *strip = &job.strip; strip->x < width; strip->x += strip->count) {
        strip->count = size_min(width - strip->x, longest);
        if (source->mat)
            transfer_mat_strip(&job);
        else
            transfer_image_strip(&job);
    }
    rounding_end(caller);
}
