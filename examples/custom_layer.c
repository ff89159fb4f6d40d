/* A layer of your own. Early exports of YOLOv5 start with YoloV5Focus, which ncnn does not have either:
 *
 *     example_custom_layer yolov5s.param [image.npy]
 *
 * It runs the model, on a gray image unless it is given one, and prints each output. */
#include "check.h"

#include <matrt/matrt.h>
#include <matrt/model.h>
#include <stdlib.h>

/* [c, h, w] becomes [4c, h / 2, w / 2]. */
static mrt_status focus_shapes(const void *state, mrt_tensor_shape *outputs, int output_count,
                               const mrt_tensor_shape *inputs, int input_count) {
    (void)state;
    if (input_count != 1 || output_count != 1 || inputs[0].rank != 3)
        return MRT_ERR_SHAPE;
    const int *in = inputs[0].extents;
    outputs[0] = (mrt_tensor_shape){3, {4 * in[0], in[1] / 2, in[2] / 2}};
    return MRT_OK;
}

/* Each quarter of the channels takes one corner of every 2x2 block, column by column. */
static mrt_status focus_run(const void *state, mrt_mat *outputs, int output_count, const mrt_mat *inputs,
                            int input_count, const mrt_context *context) {
    (void)state, (void)output_count, (void)input_count;
    const mrt_mat *image = &inputs[0];
    mrt_status status = MRT_OK;
    for (int corner = 0; corner < 4 && status == MRT_OK; corner++) {
        const mrt_axis_range all_channels = {0};
        const mrt_axis_range rows = {.start = corner % 2, .count = outputs[0].h, .step = 2};
        const mrt_axis_range columns = {.start = corner / 2, .count = outputs[0].w, .step = 2};
        const mrt_axis_range cells[] = {all_channels, rows, columns};
        mrt_mat quarter = {0};
        status = mrt_mat_channels(&quarter, &outputs[0], corner * image->c, image->c);
        if (status == MRT_OK)
            status = mrt_strided_slice(&quarter, image, cells, context);
        mrt_mat_release(&quarter);
    }
    return status;
}

int main(int argc, char **argv) {
    if (argc != 2 && argc != 3) {
        fprintf(stderr, "usage: %s MODEL.param [IMAGE.npy]\n", argv[0]);
        return EXIT_FAILURE;
    }
    const mrt_custom_layer focus = {"YoloV5Focus", .shapes = focus_shapes, .run = focus_run};
    const mrt_model_options options = {.custom_layers = &focus, .custom_layer_count = 1};
    mrt_model *model = checked(mrt_model_load(argv[1], &options));
    mrt_runner *runner = checked(mrt_runner_create(model, NULL));

    mrt_mat image = {0}, output = {0};
    if (argc == 3) {
        check(mrt_npy_load(&image, argv[2], NULL, NULL));
    } else {
        check(mrt_mat_create_3d(&image, 640, 384, 3, MRT_F32, NULL));
        check(mrt_mat_fill(&image, 0.5));
    }
    check(mrt_runner_set(runner, NULL, &image));
    check(mrt_runner_run(runner, NULL));
    for (int i = 0; i < mrt_model_get_info(model).output_count; i++) {
        mrt_port port;
        check(mrt_model_get_output(model, &port, i));
        check(mrt_runner_get(runner, &output, port.name));
        printf("%s:\n", port.name);
        check(mrt_mat_print(&output, stdout, NULL));
    }

    mrt_mat_release(&image);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return EXIT_SUCCESS;
}
