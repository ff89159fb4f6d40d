/* The calls of oneDNN's C API that differ between versions 2 and 3. A layout is a handle in version 3, and a
 * struct in version 2, which also describes an operation before it chooses a kernel. */
#ifndef BENCHMARKS_ONEDNN_VERSIONS_H
#define BENCHMARKS_ONEDNN_VERSIONS_H

#include <dnnl.h>
#include <stdlib.h>

#if DNNL_VERSION_MAJOR >= 3
typedef dnnl_memory_desc_t onednn_layout;
typedef const_dnnl_memory_desc_t const_onednn_layout;
#else
typedef dnnl_memory_desc_t *onednn_layout;
typedef const dnnl_memory_desc_t *const_onednn_layout;
#endif

/* What a kernel is chosen for. The bias may be NULL. */
typedef struct onednn_request {
    dnnl_engine_t engine;
    const_dnnl_primitive_attr_t attributes;
    const_onednn_layout input, weights, bias, output;
} onednn_request;

typedef struct onednn_window {
    dnnl_dims_t strides, gaps, pads;
} onednn_window;

#if DNNL_VERSION_MAJOR >= 3

/* The scale is an operand of each run, in this role. */
enum { ONEDNN_SCALE_ROLE = DNNL_ARG_ATTR_SCALES | DNNL_ARG_DST };

static inline dnnl_status_t onednn_divide_output(dnnl_primitive_attr_t attributes, float scale) {
    (void)scale;
    return dnnl_primitive_attr_set_scales_mask(attributes, DNNL_ARG_DST, 0);
}

static inline dnnl_status_t onednn_layout_create(onednn_layout *layout, int rank, const dnnl_dims_t extents,
                                                 dnnl_data_type_t type, dnnl_format_tag_t order) {
    return dnnl_memory_desc_create_with_tag(layout, rank, extents, type, order);
}

static inline void onednn_layout_destroy(onednn_layout layout) {
    if (layout)
        dnnl_memory_desc_destroy(layout);
}

static inline dnnl_status_t onednn_choose_conv(dnnl_primitive_desc_t *kernel, const onednn_request *request,
                                               dnnl_alg_kind_t algorithm, const onednn_window *window) {
    return dnnl_convolution_forward_primitive_desc_create(
        kernel, request->engine, dnnl_forward_inference, algorithm, request->input, request->weights,
        request->bias, request->output, window->strides, window->gaps, window->pads, window->pads,
        request->attributes);
}

static inline dnnl_status_t onednn_choose_matmul(dnnl_primitive_desc_t *kernel,
                                                 const onednn_request *request) {
    return dnnl_matmul_primitive_desc_create(kernel, request->engine, request->input, request->weights,
                                             request->bias, request->output, request->attributes);
}

static inline dnnl_status_t onednn_choose_inner_product(dnnl_primitive_desc_t *kernel,
                                                        const onednn_request *request) {
    return dnnl_inner_product_forward_primitive_desc_create(kernel, request->engine, dnnl_forward_inference,
                                                            request->input, request->weights, request->bias,
                                                            request->output, request->attributes);
}

#else

/* None: the scale is compiled into the kernel. */
enum { ONEDNN_SCALE_ROLE = 0 };

static inline dnnl_status_t onednn_divide_output(dnnl_primitive_attr_t attributes, float scale) {
    float factor = 1 / scale;
    return dnnl_primitive_attr_set_output_scales(attributes, 1, 0, &factor);
}

static inline dnnl_status_t onednn_layout_create(onednn_layout *layout, int rank, const dnnl_dims_t extents,
                                                 dnnl_data_type_t type, dnnl_format_tag_t order) {
    *layout = malloc(sizeof **layout);
    return *layout ? dnnl_memory_desc_init_by_tag(*layout, rank, extents, type, order) : dnnl_out_of_memory;
}

static inline void onednn_layout_destroy(onednn_layout layout) { free(layout); }

static inline dnnl_status_t onednn_choose(dnnl_primitive_desc_t *kernel, const onednn_request *request,
                                          const void *operation) {
    return dnnl_primitive_desc_create(kernel, operation, request->attributes, request->engine, NULL);
}

static inline dnnl_status_t onednn_choose_conv(dnnl_primitive_desc_t *kernel, const onednn_request *request,
                                               dnnl_alg_kind_t algorithm, const onednn_window *window) {
    dnnl_convolution_desc_t operation;
    dnnl_status_t status = dnnl_dilated_convolution_forward_desc_init(
        &operation, dnnl_forward_inference, algorithm, request->input, request->weights, request->bias,
        request->output, window->strides, window->gaps, window->pads, window->pads);
    return status ? status : onednn_choose(kernel, request, &operation);
}

static inline dnnl_status_t onednn_choose_matmul(dnnl_primitive_desc_t *kernel,
                                                 const onednn_request *request) {
    dnnl_matmul_desc_t operation;
    dnnl_status_t status =
        dnnl_matmul_desc_init(&operation, request->input, request->weights, request->bias, request->output);
    return status ? status : onednn_choose(kernel, request, &operation);
}

static inline dnnl_status_t onednn_choose_inner_product(dnnl_primitive_desc_t *kernel,
                                                        const onednn_request *request) {
    dnnl_inner_product_desc_t operation;
    dnnl_status_t status = dnnl_inner_product_forward_desc_init(
        &operation, dnnl_forward_inference, request->input, request->weights, request->bias, request->output);
    return status ? status : onednn_choose(kernel, request, &operation);
}

#endif

#endif
