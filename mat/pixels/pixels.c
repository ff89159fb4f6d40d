/* The public pixel calls. Each checks its arguments, and makes one pass from a source to a target. */
#include "mat/internal.h"
#include "mat/pixels/transfer.h"

#include <math.h>

static const mrt_pixel_options default_options;

static mrt_status check_options(const mrt_pixel_options *options) {
    for (int i = 0; i < 4; i++)
        if (!isfinite(options->mean[i]) || !isfinite(options->scale[i]))
            return MRT_FAIL(MRT_ERR_ARGUMENT,
                            "pixels: mean[%d] is %g and scale[%d] is %g, but both must be finite", i,
                            (double)options->mean[i], i, (double)options->scale[i]);
    return options->format ? mrt_check_pixel_format("the options'", options->format, PICTURE_TARGET) : MRT_OK;
}

static mrt_status check_size_option(const mrt_pixel_options *options, const picture *target) {
    mrt_pair size = options->size;
    if ((size.w || size.h) && (size.w != target->size.w || size.h != target->size.h))
        return MRT_FAIL(MRT_ERR_SHAPE, "pixels: size is w=%d h=%d, but the target is w=%d h=%d", size.w,
                        size.h, target->size.w, target->size.h);
    return MRT_OK;
}

static mrt_status transfer_if_apart(const picture *target, const picture *source, const geometry *plan,
                                    const mrt_pixel_options *options) {
    MRT_TRY(mrt_check_pictures_apart(target, source));
    mrt_transfer_pixels(target, source, plan, options);
    return MRT_OK;
}

static mrt_status take_source(picture *source, geometry *plan, const void *pixels, const mrt_image *image,
                              const mrt_pixel_options *options) {
    MRT_TRY(mrt_picture_of_image(source, pixels, image, PICTURE_SOURCE));
    return mrt_geometry_plan(plan, source->size, options);
}

static mrt_pixel_format format_to_import(const mrt_pixel_options *options, const picture *source) {
    if (options->format)
        return options->format;
    return is_yuv(source->format) ? MRT_RGB : source->format;
}

mrt_status mrt_mat_copy_pixels(mrt_mat *target, const void *pixels, const mrt_image *image,
                               const mrt_pixel_options *options) {
    options = options ? options : &default_options;
    picture from, to;
    geometry plan;
    MRT_TRY(check_writable("pixels", "target", target));
    MRT_TRY(check_options(options));
    MRT_TRY(take_source(&from, &plan, pixels, image, options));
    MRT_TRY(mrt_picture_of_mat(&to, target, format_to_import(options, &from)));
    MRT_TRY(check_size_option(options, &to));
    return transfer_if_apart(&to, &from, &plan, options);
}

mrt_status mrt_mat_from_pixels(mrt_mat *mat, const void *pixels, const mrt_image *image,
                               const mrt_pixel_options *options, mrt_allocator *allocator) {
    options = options ? options : &default_options;
    picture from;
    geometry plan;
    MRT_TRY(check_pointer("pixels", "mat", mat));
    MRT_TRY(check_options(options));
    MRT_TRY(take_source(&from, &plan, pixels, image, options));
    mrt_mat made = {0};
    picture to = {.format = format_to_import(options, &from),
                  .size = options->size.w || options->size.h ? options->size : plan.upright,
                  .mat = &made};
    MRT_TRY(blame("pixels: size", mrt_mat_create_3d(&made, to.size.w, to.size.h, format_channels(to.format),
                                                    MRT_F32, allocator)));
    mrt_transfer_pixels(&to, &from, &plan, options);
    return mat_move(mat, &made);
}

static mrt_pixel_format format_to_export(const mrt_pixel_options *options, const mrt_mat *mat,
                                         const picture *target) {
    bool blue_first = is_blue_first(target->format);
    if (options->format)
        return options->format;
    if (mat->c == 1)
        return MRT_GRAY;
    if (mat->c == 4)
        return blue_first ? MRT_BGRA : MRT_RGBA;
    return blue_first ? MRT_BGR : MRT_RGB;
}

/* Only an image can be sampled, so the Mat becomes one first. */
static mrt_status resample_mat(const picture *target, const picture *source, const geometry *plan,
                               const mrt_pixel_options *options) {
    const mrt_mat *mat = source->mat;
    mrt_mat bytes = {0};
    mrt_shape shape = {.dims = 3, .w = mat->c, .h = mat->w, .c = mat->h};
    MRT_TRY(blame("pixels", mrt_mat_create(&bytes, shape, MRT_U8, 1, mrt_current_workspace_allocator())));
    mrt_image image = {.format = source->format, .w = mat->w, .h = mat->h, .stride = bytes.cstep};
    picture between;
    mrt_status status = mrt_picture_of_image(&between, bytes.data, &image, PICTURE_TARGET);
    if (status == MRT_OK) {
        mrt_transfer_pixels(&between, source, plan, options);
        mrt_transfer_pixels(target, &between, plan, options);
    }
    mrt_mat_release(&bytes);
    return status;
}

mrt_status mrt_mat_to_pixels(const mrt_mat *mat, void *pixels, const mrt_image *image,
                             const mrt_pixel_options *options) {
    options = options ? options : &default_options;
    picture from, to;
    geometry plan;
    MRT_TRY(check_mat("pixels", "mat", mat));
    MRT_TRY(check_options(options));
    MRT_TRY(mrt_picture_of_image(&to, pixels, image, PICTURE_TARGET));
    MRT_TRY(mrt_picture_of_mat(&from, mat, format_to_export(options, mat, &to)));
    MRT_TRY(mrt_geometry_plan(&plan, from.size, options));
    if (from.size.w != to.size.w || from.size.h != to.size.h || geometry_moves_pixels(&plan))
        return resample_mat(&to, &from, &plan, options);
    return transfer_if_apart(&to, &from, &plan, options);
}

mrt_status mrt_pixels_convert(void *target, const mrt_image *target_image, const void *source,
                              const mrt_image *source_image, const mrt_pixel_options *options) {
    options = options ? options : &default_options;
    picture from, to;
    geometry plan;
    MRT_TRY(take_source(&from, &plan, source, source_image, options));
    MRT_TRY(mrt_picture_of_image(&to, target, target_image, PICTURE_TARGET));
    return transfer_if_apart(&to, &from, &plan, options);
}
