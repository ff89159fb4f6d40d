/* Summaries and comparisons, in doubles, which hold every element type exactly. */
#include "mat/internal.h"

#include <math.h>

enum { BATCH = 256 };

/* Elements [first, first + count) in logical order, where `count` is from 1 to BATCH. */
static void read_batch(double *values, const mrt_mat *mat, size_t first, size_t count) {
    mat_layout layout = mat_layout_of(mat);
    size_t size = scalar_bytes(mat->dtype);
    size_t outer = first / layout.inner;
    size_t inner = first % layout.inner;
    int32_t scalars[BATCH];
    float floats[BATCH];
    size_t done = 0;
    do {
        size_t run = size_min(count - done, layout.inner - inner);
        mrt_copy_spaced((char *)scalars + done * size, size,
                        (const char *)mat->data + layout_offset(layout, outer, inner) * size, mat->elemsize,
                        size, run);
        done += run;
        outer++;
        inner = 0;
    } while (done < count);
    mrt_cast_run(floats, MRT_F32, scalars, mat->dtype, count);
    for (size_t i = 0; i < count; i++)
        values[i] = mat->dtype == MRT_I32 ? (double)scalars[i] : floats[i];
}

mrt_status mrt_mat_summarize(const mrt_mat *mat, mrt_mat_summary *summary) {
    MRT_TRY(check_pointer("summarize", "summary", summary));
    MRT_TRY(check_mat("summarize", "mat", mat));
    mrt_mat_summary found = {.min = INFINITY, .max = -INFINITY};
    size_t total = mrt_mat_element_count(mat);
    double values[BATCH], sum = 0;
    for (size_t first = 0; first < total; first += BATCH) {
        size_t count = size_min(total - first, BATCH);
        read_batch(values, mat, first, count);
        for (size_t i = 0; i < count; i++) {
            if (!isfinite(values[i])) {
                if (isnan(values[i]))
                    found.nan_count++;
                else
                    found.infinity_count++;
                continue;
            }
            found.min = values[i] < found.min ? values[i] : found.min;
            found.max = values[i] > found.max ? values[i] : found.max;
            sum += values[i];
        }
    }
    size_t finite = total - found.nan_count - found.infinity_count;
    if (finite)
        found.mean = sum / (double)finite;
    else
        found.min = found.max = found.mean = NAN;
    *summary = found;
    return MRT_OK;
}

static double distance(double got, double expected) {
    if (got == expected || (isnan(got) && isnan(expected)))
        return 0;
    return isfinite(got) && isfinite(expected) ? fabs(got - expected) : INFINITY;
}

/* A mismatch is worse than any pair within the tolerance, however far apart that is. */
static bool is_worse(const mrt_mat_difference *so_far, bool mismatch, double apart) {
    bool had_mismatch = so_far->mismatches > 0;
    return mismatch == had_mismatch ? apart > so_far->largest : mismatch;
}

mrt_status mrt_mat_compare(mrt_mat_difference *difference, const mrt_mat *got, const mrt_mat *expected,
                           double absolute, double relative) {
    MRT_TRY(check_pointer("compare", "difference", difference));
    MRT_TRY(check_mat("compare", "got", got));
    MRT_TRY(check_mat("compare", "expected", expected));
    MRT_TRY(mrt_check_same_shape("compare", "got", got, "expected", expected));
    if (!(absolute >= 0 && relative >= 0))
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "compare: absolute is %g and relative is %g, but both must be 0 or more", absolute,
                        relative);
    mrt_mat_difference found = {.largest = -1};
    size_t total = mrt_mat_element_count(got);
    size_t worst = 0;
    double left[BATCH], right[BATCH];
    for (size_t first = 0; first < total; first += BATCH) {
        size_t count = size_min(total - first, BATCH);
        read_batch(left, got, first, count);
        read_batch(right, expected, first, count);
        for (size_t i = 0; i < count; i++) {
            double apart = distance(left[i], right[i]);
            bool mismatch = isinf(apart) || apart > absolute + relative * fabs(right[i]);
            bool is_worst = is_worse(&found, mismatch, apart);
            found.mismatches += mismatch;
            if (is_worst) {
                found.largest = apart;
                found.got = left[i];
                found.expected = right[i];
                worst = first + i;
            }
        }
    }
    size_t row = worst / (size_t)got->w;
    size_t slice = row / (size_t)got->h;
    found.x = (int)(worst % (size_t)got->w);
    found.y = (int)(row % (size_t)got->h);
    found.z = (int)(slice % (size_t)got->d);
    found.channel = (int)(slice / (size_t)got->d);
    *difference = found;
    return MRT_OK;
}
