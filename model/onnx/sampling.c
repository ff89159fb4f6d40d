/* Resizing an image, and sampling one on a grid. */
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/resampling.h"
#include "model/onnx/builder.h"

#include <math.h>

static resample_attributes read_mode(builder *b) {
    static const mrt_resize_mode modes[] = {MRT_RESIZE_NEAREST, MRT_RESIZE_BILINEAR, MRT_RESIZE_BILINEAR,
                                            MRT_RESIZE_BICUBIC};
    resample_attributes a = {.options.mode =
                                 modes[CHOICE(b, "mode", "nearest", "linear", "bilinear", "cubic")]};
    a.options.cubic_coefficient = mrt_onnx_float(b, "cubic_coeff_a", -0.75F);
    if (!isfinite(a.options.cubic_coefficient))
        mrt_onnx_refuse_invalid(b, "cubic_coeff_a must be finite");
    return a;
}

/* And Resize, before it had a choice of mappings. */
static value *build_upsample(builder *b) {
    resample_attributes a = read_mode(b);
    a.options.mapping = MRT_MAP_ASYMMETRIC;
    value *scales = optional_input(b, 1) ? b->inputs[1] : mrt_onnx_list(b, "scales", TYPE_F32);
    return NODE(b, resample, &a, b->inputs[0], NULL, scales);
}

static value *build_resize(builder *b) {
    enum { FIRST_OPSET_WITH_MAPPINGS = 11 };
    enum { READS_CENTRES = 5, CROPS };
    static const mrt_resize_mapping mappings[] = {MRT_MAP_HALF_PIXEL,
                                                  MRT_MAP_HALF_PIXEL_SYMMETRIC,
                                                  MRT_MAP_PYTORCH_HALF_PIXEL,
                                                  MRT_MAP_ASYMMETRIC,
                                                  MRT_MAP_ALIGN_CORNERS,
                                                  [READS_CENTRES] = MRT_MAP_ASYMMETRIC,
                                                  [CROPS] = MRT_MAP_ALIGN_CORNERS};
    static const mrt_resize_rounding roundings[] = {MRT_NEAREST_HALF_DOWN, MRT_NEAREST_HALF_UP,
                                                    MRT_NEAREST_FLOOR, MRT_NEAREST_CEIL};
    if (b->opset < FIRST_OPSET_WITH_MAPPINGS)
        return build_upsample(b);
    resample_attributes a = read_mode(b);
    int mapping = CHOICE(b, "coordinate_transformation_mode", "half_pixel", "half_pixel_symmetric",
                         "pytorch_half_pixel", "asymmetric", "align_corners", "tf_half_pixel_for_nn",
                         "tf_crop_and_resize");
    a.options.mapping = mappings[mapping];
    a.reads_centres = mapping == READS_CENTRES;
    a.crops = mapping == CROPS;
    a.outside = mrt_onnx_float(b, "extrapolation_value", 0);
    int rounding = CHOICE(b, "nearest_mode", "round_prefer_floor", "round_prefer_ceil", "floor", "ceil");
    if (a.options.mode == MRT_RESIZE_NEAREST)
        a.options.rounding = roundings[rounding];
    a.options.exclude_outside = mrt_onnx_flag(b, "exclude_outside", false);
    a.antialiases = mrt_onnx_flag(b, "antialias", false);
    a.aspect = (aspect_rule)CHOICE(b, "keep_aspect_ratio_policy", "stretch", "not_larger", "not_smaller");
    value *region = a.crops ? optional_input(b, RESAMPLE_REGION) : NULL;
    value *axes = mrt_onnx_list(b, "axes", TYPE_I64);
    return NODE(b, resample, &a, b->inputs[0], region, optional_input(b, RESAMPLE_SCALES),
                optional_input(b, RESAMPLE_SIZES), axes);
}

static value *build_grid_sample(builder *b) {
    static const mrt_sample_mode modes[] = {MRT_SAMPLE_BILINEAR, MRT_SAMPLE_BILINEAR, MRT_SAMPLE_NEAREST,
                                            MRT_SAMPLE_BICUBIC, MRT_SAMPLE_BICUBIC};
    grid_sample_attributes a = {.has_batch = true};
    a.options.mode = modes[CHOICE(b, "mode", "linear", "bilinear", "nearest", "cubic", "bicubic")];
    a.options.padding = (mrt_sample_padding)CHOICE(b, "padding_mode", "zeros", "border", "reflection");
    a.options.align_corners = mrt_onnx_flag(b, "align_corners", false);
    return NODE(b, grid_sample, &a, b->inputs[0], b->inputs[1]);
}

const operator_row mrt_onnx_sampling[] = {{"GridSample", build_grid_sample, .inputs = {2, 2}},
                                          {"Resize", build_resize, .inputs = {1, 4}},
                                          {"Upsample", build_upsample, .inputs = {1, 2}},
                                          {0}};
