/* A layer of your own. Early exports of YOLOv5 start with YoloV5Focus, which ncnn does not have either:
 *
 *     example_custom_layer yolov5s.param [image.npy]
 *
 * It runs the model, on a gray image unless it is given one, and prints each output. */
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
        const mrt_axis_range cells[] = {{0}, {corner % 2, outputs[0].h, 2}, {corner / 2, outputs[0].w, 2}};
        mrt_mat quarter = {0};
        status = mrt_mat_channels(&quarter, &outputs[0], corner * image->c, image->c);
        if (status == MRT_OK)
            status = mrt_strided_slice(&quarter, image, cells, context);
        mrt_mat_release(&quarter);
    }
    return status;
}

static void require(bool ok) {
    if (!ok) {
        fprintf(stderr, "%s\n", mrt_last_error());
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv) {
    if (argc != 2 && argc != 3) {
        fprintf(stderr, "usage: %s MODEL.param [IMAGE.npy]\n", argv[0]);
        return EXIT_FAILURE;
    }
    const mrt_custom_layer focus = {"YoloV5Focus", .shapes = focus_shapes, .run = focus_run};
    mrt_model *model =
        mrt_model_load(argv[1], &(mrt_model_options){.custom_layers = &focus, .custom_layer_count = 1});
    require(model);
    mrt_runner *runner = mrt_runner_create(model, NULL);
    require(runner);

    mrt_mat image = {0}, output = {0};
    if (argc == 3)
        require(!mrt_npy_load(&image, argv[2], NULL, NULL));
    else
        require(!mrt_mat_create_3d(&image, 640, 384, 3, MRT_F32, NULL) && !mrt_mat_fill(&image, 0.5));
    require(!mrt_runner_set(runner, NULL, &image) && !mrt_runner_run(runner, NULL));
    for (int i = 0; i < mrt_model_get_info(model).output_count; i++) {
        mrt_port port;
        require(!mrt_model_get_output(model, &port, i) && !mrt_runner_get(runner, &output, port.name));
        printf("%s:\n", port.name);
        require(!mrt_mat_print(&output, stdout, NULL));
    }

    mrt_mat_release(&image);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return EXIT_SUCCESS;
}
