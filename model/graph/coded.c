#include "model/graph/coded.h"

#include "model/graph/constant.h"

mrt_status mrt_constant_recoded(graph *net, value **result, const mrt_tensor_shape *shape,
                                const coded_source *coded) {
    constant_source source = {mrt_store_copy(&net->memory, coded, sizeof *coded), ENCODING_CODED};
    *result = source.bytes ? mrt_constant_from_source(net, TYPE_F32, shape, source) : NULL;
    if (!*result)
        return allocation_failure();
    (*result)->source = source; /* a small one has been decoded, and has let go of it */
    return MRT_OK;
}

/* The integers must outlast their own value, which is released once nothing reads it. */
static mrt_status borrow_integers(graph *net, constant_source *source, const value *integers) {
    *source = integers->source;
    if (!integers->nominal.data || integers->nominal.data == integers->source.bytes)
        return MRT_OK;
    *source = (constant_source){integers->nominal.data, ENCODING_PLAIN};
    value *keeper = mrt_graph_add_value(net);
    if (!keeper)
        return allocation_failure();
    mrt_mat_share(&keeper->owned, &integers->owned);
    return MRT_OK;
}

/* Element `index` of a constant, or its only one. */
static void read_stretched(const value *v, void *element, size_t index) {
    mrt_constant_read(v, element, tensor_count(&v->nominal) == 1 ? 0 : index, 1);
}

mrt_status mrt_constant_coded(graph *net, value **result, const value *integers, const value *scales,
                              const value *zero_points, size_t run_length) {
    size_t channels = size_max(scales ? tensor_count(&scales->nominal) : 1,
                               zero_points ? tensor_count(&zero_points->nominal) : 1);
    float *scale_list;
    int32_t *zero_list;
    STORE_NEW(&net->memory, scale_list, channels);
    STORE_NEW(&net->memory, zero_list, channels);
    for (size_t c = 0; c < channels; c++) {
        scale_list[c] = 1;
        if (scales)
            read_stretched(scales, &scale_list[c], c);
        if (!zero_points)
            continue;
        _Alignas(int64_t) char element[sizeof(int64_t)];
        read_stretched(zero_points, element, c);
        zero_list[c] = (int32_t)mrt_integer_at(element, zero_points->nominal.type, 0);
    }
    coded_source coded = {.type = integers->nominal.type,
                          .channels = channels,
                          .run_length = size_max(run_length, 1),
                          .scales = scale_list,
                          .zero_points = zero_list};
    MRT_TRY(borrow_integers(net, &coded.integers, integers));
    return mrt_constant_recoded(net, result, &integers->nominal.shape, &coded);
}

static int64_t stored_integer(const coded_source *coded, size_t index) {
    const unsigned char *bytes = coded->integers.bytes;
    if (coded->integers.encoding == ENCODING_ZEROS)
        return 0;
    if (coded->type != TYPE_I32)
        return coded->type == TYPE_U8 ? bytes[index] : (int8_t)bytes[index];
    int32_t word;
    memcpy(&word, bytes + index * sizeof word, sizeof word);
    return word;
}

void mrt_coded_read(const coded_source *coded, float *target, size_t first, size_t count) {
    size_t channel = first / coded->run_length % coded->channels;
    size_t left_in_run = coded->run_length - first % coded->run_length;
    for (size_t i = 0; i < count; i++) {
        int64_t steps = stored_integer(coded, first + i) - coded->zero_points[channel];
        target[i] = (float)steps * coded->scales[channel];
        left_in_run--;
        if (left_in_run == 0) {
            left_in_run = coded->run_length;
            channel = channel + 1 == coded->channels ? 0 : channel + 1;
        }
    }
}
