#include "mat/pixels/geometry.h"

#include "base/error.h"
#include "base/float_mode.h"
#include "base/sizes.h"

#include <math.h>

/* Times any extent it is still far from overflow in a float, and no useful warp comes near it. */
static const double LARGEST_COEFFICIENT = 1e18;

/* A position along one axis of the target becomes `last` minus that position. */
static void reverse_axis(double row[3], int last) {
    row[0] = -row[0];
    row[1] = -row[1];
    row[2] = last - row[2];
}

/* Inverts the warp, which maps the upright source to the target, and folds the turn into it. */
static mrt_status plan_warp(geometry *plan, const double warp[6]) {
    for (int i = 0; i < 6; i++)
        if (!isfinite(warp[i]))
            return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: warp[%d] is %g, but must be finite", i, warp[i]);
    double determinant = warp[0] * warp[4] - warp[1] * warp[3];
    double *across = plan->to_source[plan->transposed];
    double *down = plan->to_source[!plan->transposed];
    across[0] = warp[4] / determinant;
    across[1] = -warp[1] / determinant;
    across[2] = -(across[0] * warp[2] + across[1] * warp[5]);
    down[0] = -warp[3] / determinant;
    down[1] = warp[0] / determinant;
    down[2] = -(down[0] * warp[2] + down[1] * warp[5]);
    for (int i = 0; i < 3; i++)
        if (!(fabs(across[i]) <= LARGEST_COEFFICIENT && fabs(down[i]) <= LARGEST_COEFFICIENT))
            return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: warp has no usable inverse; its determinant is %g",
                            determinant);
    if (plan->reverse_x)
        reverse_axis(across, plan->upright.w - 1);
    if (plan->reverse_y)
        reverse_axis(down, plan->upright.h - 1);
    return MRT_OK;
}

mrt_status mrt_geometry_plan(geometry *plan, mrt_pair source, const mrt_pixel_options *options) {
    /* Degrees, given by mistake, must not pass. */
    if (options->quarter_turns < -3 || options->quarter_turns > 3)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: quarter_turns is %d, but must be from -3 to 3",
                        options->quarter_turns);
    if (options->warp && options->letterbox)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: warp and letterbox each place the picture; set only one");
    int turns = (options->quarter_turns + 4) % 4;
    bool transposed = turns % 2;
    *plan = (geometry){.upright = transposed ? (mrt_pair){source.h, source.w} : source,
                       .transposed = transposed,
                       .reverse_x = (turns == 1 || turns == 2) != options->mirror,
                       .reverse_y = turns == 2 || turns == 3,
                       .warps = options->warp != NULL};
    if (!options->warp)
        return MRT_OK;
    float_mode caller = rounding_begin();
    mrt_status status = plan_warp(plan, options->warp);
    rounding_end(caller);
    return status;
}

/* Rounded to the nearest, but at least 1. */
static int scaled_extent(int extent, int numerator, int denominator) {
    return int_max(1, (int)((2 * (int64_t)extent * numerator + denominator) / (2 * (int64_t)denominator)));
}

mrt_rect mrt_letterbox_rect(mrt_pair content, mrt_pair frame) {
    if (content.w < 1 || content.h < 1 || frame.w < 1 || frame.h < 1)
        return (mrt_rect){0};
    mrt_pair size = frame;
    if ((int64_t)content.w * frame.h > (int64_t)content.h * frame.w)
        size.h = scaled_extent(content.h, frame.w, content.w);
    else
        size.w = scaled_extent(content.w, frame.h, content.h);
    return (mrt_rect){(frame.w - size.w) / 2, (frame.h - size.h) / 2, size.w, size.h};
}
