#include "ops/gemm/packed_weights.h"

#include "base/error.h"
#include "base/float_mode.h"
#include "base/os_mapping.h"
#include "mat/mapped.h"

#include <float.h>
#include <string.h>

enum {
    MOST_LANES = 16, /* of any instruction set */
    BAND_ROWS = 32   /* of [k, n] weights, read side by side: as many streams as the hardware follows */
};

static const narrow_traits *traits_of(mrt_dtype dtype, mrt_isa isa) {
    switch (dtype) {
    case MRT_F16: return &narrow_kernels_for(isa)->f16;
    case MRT_BF16: return &narrow_kernels_for(isa)->bf16;
    case MRT_I8: return &narrow_kernels_for(isa)->i8;
    default: return NULL;
    }
}

packed_weights mrt_packed_describe(size_t k, size_t n, mrt_dtype dtype, mrt_isa isa) {
    return (packed_weights){.isa = isa,
                            .k = k,
                            .n = n,
                            .panels = cut_into_panels(tile_kernels_for(isa), n),
                            .narrow = traits_of(dtype, isa),
                            .weight_bytes = mrt_dtype_size(dtype)};
}

static size_t padded_columns(const packed_weights *packed) {
    return packed->panels.vectors * packed->panels.lanes;
}

/* Whole cache lines, since the panels follow them. */
static size_t scale_floats(const packed_weights *packed) {
    return packed->narrow && packed->narrow->steps > 0 ? size_ceil_div(packed->n, MOST_LANES) * MOST_LANES
                                                       : 0;
}

size_t mrt_packed_floats(const packed_weights *packed) {
    size_t rows = packed->narrow ? size_align(packed->k, QUAD_ROWS) : packed->k;
    size_t column_floats = size_mul(rows, packed->weight_bytes) / sizeof(float);
    return size_add(scale_floats(packed), size_mul(padded_columns(packed), column_floats));
}

void mrt_packed_place(packed_weights *packed, float *room) {
    size_t scales = scale_floats(packed);
    packed->scales = scales ? room : NULL;
    packed->data = (char *)(room + scales);
}

/* Part of the strip that starts at `column` of `panel`. */
typedef struct strip_place {
    panel_span panel;
    size_t column, first_row, rows;
} strip_place;

static float *wide_strip_at(const packed_weights *packed, strip_place place) {
    return (float *)packed->data + place.panel.first * packed->k + place.first_row * place.panel.width +
           (place.column - place.panel.first);
}

static narrow_block narrow_strip_at(const packed_weights *packed, strip_place place) {
    size_t in_panel = place.column - place.panel.first;
    narrow_block block = narrow_block_at(packed, place.panel, place.first_row, place.rows);
    block.data += in_panel * QUAD_ROWS * packed->weight_bytes;
    block.strips = 1;
    if (block.scales)
        block.scales += in_panel;
    return block;
}

/* ---- Packing ---- */

/* Weights are packed a strip at a time: read into fp32, measured, then rounded. */
typedef struct packer {
    const packed_weights *packed;
    const narrow_kernels *kernels;
    const mrt_mat *weights;
    bool is_k_by_n;
    bool rounds;               /* the weights come in another type than they are kept in */
    size_t row_bytes;          /* of the weights as they are stored */
    size_t dropped_rows;       /* of a mapped file: those whose pages were given back */
    float largest[MOST_LANES]; /* each lane's greatest magnitude so far, if it rounds */
    _Alignas(MRT_ALIGNMENT) float strip[STRIP_MOST_ROWS * MOST_LANES];
} packer;

typedef void (*strip_step)(packer *job, strip_place place);

static void read_strip(float *to, size_t to_step, const packer *job, strip_place place) {
    size_t stored_row = job->is_k_by_n ? place.first_row : place.column;
    size_t stored_column = job->is_k_by_n ? place.column : place.first_row;
    const mrt_mat *weights = job->weights;
    source_strip source = {.data = (const char *)weights->data + stored_row * job->row_bytes +
                                   stored_column * weights->elemsize,
                           .dtype = weights->dtype,
                           .step = job->row_bytes,
                           .is_transposed = !job->is_k_by_n,
                           .rows = place.rows,
                           .columns = size_min(job->packed->panels.lanes, job->packed->n - place.column)};
    job->kernels->read_strip(to, to_step, &source);
}

static void copy_strip(packer *job, strip_place place) {
    read_strip(wide_strip_at(job->packed, place), place.panel.width, job, place);
}

static void measure_strip(packer *job, strip_place place) {
    read_strip(job->strip, job->packed->panels.lanes, job, place);
    job->kernels->measure_strip(job->packed->scales + place.column, job->strip, place.rows);
}

static void narrow_strip(packer *job, strip_place place) {
    size_t lanes = job->packed->panels.lanes;
    read_strip(job->strip, lanes, job, place);
    if (job->rounds)
        job->kernels->measure_strip(job->largest, job->strip, place.rows);
    narrow_block to = narrow_strip_at(job->packed, place);
    to.rows = size_align(place.rows, QUAD_ROWS);
    if (to.rows > place.rows)
        memset(job->strip + place.rows * lanes, 0, (to.rows - place.rows) * lanes * sizeof(float));
    job->packed->narrow->pack(&to, job->strip);
}

/* The stored rows before `end` have been read. */
static void drop_source_pages(packer *job, size_t end) {
    size_t bytes = (end - job->dropped_rows) * job->row_bytes;
    bool is_last = end == (size_t)job->weights->h;
    if (!mat_is_mapped(job->weights) || (bytes < MAPPED_BYTES_AT_ONCE && !is_last))
        return;
    mrt_os_drop_mapped_pages((const char *)job->weights->data + job->dropped_rows * job->row_bytes, bytes);
    job->dropped_rows = end;
}

/* The two orders in which the weights are read front to back: [n, k] a strip at a time, and [k, n] a band of
 * rows at a time. */
static void go_down_strip(packer *job, panel_span panel, size_t column, strip_step step) {
    size_t k = job->packed->k;
    for (size_t row = 0; row < k; row += STRIP_MOST_ROWS)
        step(job, (strip_place){panel, column, row, size_min(STRIP_MOST_ROWS, k - row)});
}

static void go_across_bands(packer *job, strip_step step) {
    const packed_weights *packed = job->packed;
    job->dropped_rows = 0;
    for (size_t row = 0; row < packed->k; row += BAND_ROWS) {
        size_t rows = size_min(BAND_ROWS, packed->k - row);
        for (size_t index = 0; index < packed->panels.count; index++) {
            panel_span panel = panel_at(&packed->panels, index);
            for (size_t at = 0; at < panel.width; at += packed->panels.lanes)
                step(job, (strip_place){panel, panel.first + at, row, rows});
        }
        drop_source_pages(job, row + rows);
    }
}

/* Turns each column's greatest magnitude into its scale. A run would flush a denormal scale to zero. */
static void settle_scales(const packed_weights *packed, size_t first, size_t count) {
    for (size_t column = first; column < first + count; column++) {
        float scale = packed->scales[column] / packed->narrow->steps;
        packed->scales[column] = scale >= FLT_MIN ? scale : 0;
    }
}

static void pack_k_by_n(packer *job, strip_step pack) {
    if (job->packed->scales) {
        go_across_bands(job, measure_strip);
        settle_scales(job->packed, 0, job->packed->n);
    }
    go_across_bands(job, pack);
}

static void pack_n_by_k(packer *job, strip_step pack) {
    const packed_weights *packed = job->packed;
    size_t lanes = packed->panels.lanes;
    for (size_t index = 0; index < packed->panels.count; index++) {
        panel_span panel = panel_at(&packed->panels, index);
        for (size_t column = panel.first; column < panel.first + panel.width; column += lanes) {
            if (packed->scales) {
                go_down_strip(job, panel, column, measure_strip);
                settle_scales(packed, column, lanes);
            }
            go_down_strip(job, panel, column, pack);
        }
        drop_source_pages(job, size_min(panel.first + panel.width, packed->n));
    }
}

static mrt_status check_range(const packer *job) {
    const narrow_traits *narrow = job->packed->narrow;
    for (size_t lane = 0; job->rounds && lane < MOST_LANES; lane++)
        if (!(job->largest[lane] <= narrow->largest))
            return MRT_FAIL(MRT_ERR_ARGUMENT,
                            "linear: a weight has the magnitude %g, which %s cannot hold; choose another "
                            "weight type",
                            (double)job->largest[lane], mrt_dtype_name(narrow->dtype));
    return MRT_OK;
}

mrt_status mrt_packed_fill(const packed_weights *packed, const mrt_mat *weights, bool is_k_by_n) {
    if (packed->scales)
        memset(packed->scales, 0, scale_floats(packed) * sizeof(float));
    packer job = {.packed = packed,
                  .kernels = narrow_kernels_for(packed->isa),
                  .weights = weights,
                  .is_k_by_n = is_k_by_n,
                  .rounds = packed->narrow && packed->narrow->dtype != weights->dtype,
                  .row_bytes = (size_t)weights->w * weights->elemsize};
    strip_step pack = packed->narrow ? narrow_strip : copy_strip;
    float_mode caller = rounding_begin();
    if (is_k_by_n)
        pack_k_by_n(&job, pack);
    else
        pack_n_by_k(&job, pack);
    mrt_status status = check_range(&job);
    rounding_end(caller);
    return status;
}

/* ---- Reading back ---- */

void mrt_packed_read_column(float *to, const packed_weights *packed, size_t column) {
    size_t lanes = packed->panels.lanes;
    size_t lane = column % lanes;
    panel_span panel = panel_at(&packed->panels, panel_of_vector(&packed->panels, column / lanes));
    _Alignas(MRT_ALIGNMENT) float widened[STRIP_MOST_ROWS * MOST_LANES];
    for (size_t row = 0; row < packed->k; row += STRIP_MOST_ROWS) {
        strip_place place = {panel, column - lane, row, size_min(STRIP_MOST_ROWS, packed->k - row)};
        const float *strip = widened;
        size_t step = lanes;
        if (packed->narrow) {
            narrow_block block = narrow_strip_at(packed, place);
            packed->narrow->widen(widened, &block);
        } else {
            strip = wide_strip_at(packed, place);
            step = panel.width;
        }
        for (size_t i = 0; i < place.rows; i++)
            to[row + i] = strip[i * step + lane];
    }
}
