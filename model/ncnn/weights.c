#include "model/ncnn/weights.h"

#include "base/file_kind.h"
#include "model/graph/constant.h"
#include "model/ncnn/param_file.h"

#include <errno.h>

enum {
    TAG_BYTES = 4,
    TAG_F32 = 0,
    TAG_F32_TOO = 0x0002C056,
    TAG_F16 = 0x01306B47,
    TAG_INT8 = 0x000D4B38, /* any other tag means a table and a byte for each value */
    TABLE_BYTES = 256 * sizeof(float)
};

/* ---- Finding the file ---- */

static size_t without_suffix(const char *path, size_t length, const char *suffix) {
    size_t cut = strlen(suffix);
    return length >= cut && memcmp(path + length - cut, suffix, cut) == 0 ? length - cut : length;
}

/* NAME.bin, for NAME.param or NAME.param.bin; NULL for any other name. */
static mrt_status name_beside(weight_reader *reader, const char *graph_path) {
    size_t length = without_suffix(graph_path, strlen(graph_path), ".bin");
    size_t stem = without_suffix(graph_path, length, ".param");
    if (stem == length)
        return MRT_OK;
    char *path;
    STORE_NEW(&reader->net->memory, path, stem + sizeof ".bin");
    memcpy(path, graph_path, stem);
    memcpy(path + stem, ".bin", sizeof ".bin");
    reader->name = path;
    return MRT_OK;
}

static mrt_status open_file(weight_reader *reader) {
    if (!reader->name)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s has weights, but the options do not say where they are",
                        reader->net->name);
    MRT_TRY(mrt_graph_map_file(reader->net, &reader->file, reader->name));
    reader->is_open = true;
    return MRT_OK;
}

mrt_status mrt_weights_open(weight_reader *reader, graph *net, const char *graph_path,
                            const mrt_model_options *options) {
    *reader = (weight_reader){.net = net, .options = options, .name = options->weights_path};
    if (options->describe_only || options->random_weights)
        return MRT_OK;
    if (options->weights) {
        reader->name = "the weight data";
        reader->file = (model_file){.bytes = options->weights, .size = options->weight_bytes};
        reader->is_open = true;
        return mrt_graph_add_memory(net, &reader->file);
    }
    if (options->weights_path)
        return open_file(reader);
    return graph_path ? name_beside(reader, graph_path) : MRT_OK;
}

/* Weights have no mark of their own, so only marks too long to come up by chance count against them. */
static mrt_status check_kind(const weight_reader *reader) {
    const model_file *file = &reader->file;
    switch (file_kind_identify(file->bytes, file->size)) {
    case FILE_ZIP:
        return MRT_FAIL(
            MRT_ERR_FORMAT,
            "%s is a zip archive, as pnnx's NAME.pnnx.bin is, and not ncnn weights; give NAME.ncnn.param "
            "with NAME.ncnn.bin",
            reader->name);
    case FILE_GIT_LFS_POINTER:
    case FILE_HTML:
    case FILE_NPY:
    case FILE_NPZ:
    case FILE_PYTORCH:
    case FILE_SAFETENSORS:
    case FILE_HDF5:
    case FILE_GGUF:
    case FILE_PNG:
    case FILE_NCNN_GRAPH:
    case FILE_NCNN_BINARY_GRAPH:
    case FILE_PNNX_GRAPH:
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is %s", reader->name,
                        file_kind_mismatch(file->bytes, file->size, "ncnn weights").text);
    default: return MRT_OK;
    }
}

static mrt_status start_reading(weight_reader *reader) {
    if (!reader->is_open)
        MRT_TRY(open_file(reader));
    return check_kind(reader);
}

/* ---- Blocks ---- */

static mrt_status expect_bytes(const weight_reader *reader, size_t bytes) {
    if (bytes <= weights_unread_bytes(reader))
        return MRT_OK;
    return MRT_FAIL(
        MRT_ERR_FORMAT,
        "%s ends after %zu bytes, but the weights so far need %zu: it is cut short, or belongs to another "
        "graph",
        reader->name, reader->file.size, size_add(reader->offset, bytes));
}

static mrt_status read_block(weight_reader *reader, value **constant, const weight_block *block) {
    uint32_t tag = TAG_F32;
    if (block->tagged) {
        MRT_TRY(expect_bytes(reader, TAG_BYTES));
        tag = little_endian_word(reader->file.bytes + reader->offset);
        reader->offset += TAG_BYTES;
    }
    if (tag == TAG_INT8 && !block->may_be_int8)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "int8 weights are not supported without int8_scale_term");
    size_t count = shape_count(&block->shape);
    constant_encoding encoding = ENCODING_TABLE;
    size_t bytes = TABLE_BYTES + count;
    if (tag == TAG_F32 || tag == TAG_F32_TOO) {
        encoding = ENCODING_PLAIN;
        bytes = size_mul(count, sizeof(float));
    } else if (tag == TAG_F16) {
        encoding = ENCODING_F16;
        bytes = count * sizeof(uint16_t);
    } else if (tag == TAG_INT8) {
        encoding = ENCODING_PLAIN;
        bytes = count;
    }
    bytes = size_align(bytes, TAG_BYTES);
    MRT_TRY(expect_bytes(reader, bytes));
    constant_source source = source_in_file(&reader->file, reader->offset, encoding);
    reader->offset += bytes;
    *constant =
        mrt_constant_from_source(reader->net, tag == TAG_INT8 ? TYPE_I8 : TYPE_F32, &block->shape, source);
    return *constant ? MRT_OK : allocation_failure();
}

static mrt_status make_block(weight_reader *reader, value **constant, const weight_block *block) {
    void *elements;
    *constant = mrt_constant_new(reader->net, TYPE_F32, &block->shape, &elements);
    if (!*constant)
        return allocation_failure();
    float *data = elements;
    float step = (block->highest - block->lowest) / (1 << 24);
    uint64_t state = reader->random_state;
    for (size_t i = 0, count = shape_count(&block->shape); i < count; i++) {
        state = state * 6364136223846793005U + 1442695040888963407U; /* Knuth's; only its top bits are good */
        data[i] = block->lowest + step * (float)(state >> 40);
    }
    reader->random_state = state;
    return MRT_OK;
}

static mrt_status copy_block(FILE *copy, const value *constant, bool tagged) {
    enum { CHUNK_VALUES = 1024 };
    const uint32_t tag = constant->nominal.type == TYPE_I8 ? TAG_INT8 : TAG_F32;
    bool ok = !tagged || fwrite(&tag, sizeof tag, 1, copy) == 1;
    size_t count = tensor_count(&constant->nominal);
    for (size_t done = 0; ok && done < count; done += CHUNK_VALUES) {
        float chunk[CHUNK_VALUES] = {0};
        size_t now = size_min(count - done, CHUNK_VALUES);
        mrt_constant_read(constant, chunk, done, now);
        size_t bytes = size_align(now * type_bytes(constant->nominal.type), TAG_BYTES);
        ok = fwrite(chunk, 1, bytes, copy) == bytes;
    }
    return ok ? MRT_OK : MRT_FAIL(MRT_ERR_IO, "cannot save the weights: %s", strerror(errno));
}

mrt_status mrt_weights_read(weight_reader *reader, value **constant, const weight_block *block) {
    const mrt_model_options *options = reader->options;
    if (shape_count(&block->shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_FORMAT, "its weights, of shape %s, are past the limit of %d elements",
                        SHAPE_TEXT(&block->shape), MAX_ELEMENTS);
    if (options->describe_only) {
        *constant = mrt_constant_from_source(reader->net, TYPE_F32, &block->shape,
                                             (constant_source){.encoding = ENCODING_ZEROS});
        return *constant ? MRT_OK : mrt_last_status();
    }
    if (reader->blocks++ == 0 && !options->random_weights)
        reader->fatal = start_reading(reader);
    MRT_TRY(reader->fatal);
    MRT_TRY(options->random_weights ? make_block(reader, constant, block)
                                    : read_block(reader, constant, block));
    if (options->weights_copy)
        reader->fatal = copy_block(options->weights_copy, *constant, block->tagged);
    return reader->fatal;
}
