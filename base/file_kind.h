/* What a file is, by its first bytes, so that a reader can say what it was given in place of its own format.
 * Header-only, because the commands use it too.
 *
 *     if (!has_my_magic)
 *         return MRT_FAIL(MRT_ERR_FORMAT, "it is %s", file_kind_mismatch(bytes, size, "a .npy file").text);
 *
 * Give it the first FILE_KIND_BYTES of the file, or more, or all there is. A "mark" is a format's magic
 * number. Some are so short that other data can match them, so a reader tries its own format first. */
#ifndef MRT_BASE_FILE_KIND_H
#define MRT_BASE_FILE_KIND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { FILE_KIND_BYTES = 1024 };

typedef enum file_kind {
    FILE_UNKNOWN,
    FILE_EMPTY,
    /* What a failed download leaves. */
    FILE_GIT_LFS_POINTER,
    FILE_HTML,
    FILE_XML,
    FILE_JSON,
    FILE_UTF16_JSON,
    FILE_ZEROS,
    /* Archives. */
    FILE_ZIP,
    FILE_TAR,
    FILE_COMPRESSED,
    /* Arrays and models. */
    FILE_NPY,
    FILE_NPZ,
    FILE_SAFETENSORS,
    FILE_SAFETENSORS_INDEX,
    FILE_PYTORCH,
    FILE_PICKLE,
    FILE_HDF5,
    FILE_GGUF,
    FILE_TFLITE,
    FILE_ONNX,
    FILE_ORT,
    FILE_NCNN_GRAPH,
    FILE_NCNN_BINARY_GRAPH,
    FILE_NCNN_WEIGHTS,
    FILE_PNNX_GRAPH,
    /* Images. */
    FILE_JPEG,
    FILE_PNG,
    FILE_WEBP,
    FILE_GIF,
    FILE_BMP,
    FILE_PNM,
    FILE_PSD,
    FILE_TIFF,
    FILE_HEIC,
    FILE_AVIF,
    FILE_JPEG_XL,
    FILE_JPEG_2000,
    FILE_OPENEXR,
    FILE_RADIANCE,
    FILE_SOFTIMAGE,
    FILE_SVG,
    /* Others. */
    FILE_VIDEO,
    FILE_SOUND,
    FILE_PDF,
    FILE_PROGRAM,
    FILE_KIND_COUNT
} file_kind;

/* The first bytes of a file, or a part of them. */
typedef struct file_start {
    const unsigned char *bytes;
    size_t size;
} file_start;

static inline bool file_has_at(file_start file, size_t offset, const char *mark, size_t length) {
    return offset <= file.size && length <= file.size - offset &&
           memcmp(file.bytes + offset, mark, length) == 0;
}

static inline bool file_contains(file_start file, const char *word) {
    for (size_t offset = 0; offset < file.size; offset++)
        if (file_has_at(file, offset, word, strlen(word)))
            return true;
    return false;
}

/* What follows `offset` and any blanks there. */
static inline file_start file_after_blanks(file_start file, size_t offset) {
    while (offset < file.size && file.bytes[offset] && strchr(" \t\r\n", file.bytes[offset]))
        offset++;
    return (file_start){file.bytes + offset, file.size - offset};
}

static inline file_start file_after_utf8_mark(file_start file) {
    return file_has_at(file, 0, "\xEF\xBB\xBF", 3) ? (file_start){file.bytes + 3, file.size - 3} : file;
}

/* A length of eight bytes, which is under 4 GiB, and then a JSON object. */
static inline bool file_is_safetensors(file_start file) {
    return file_has_at(file, 4, "\0\0\0\0", 4) && file_has_at(file_after_blanks(file, 8), 0, "{", 1);
}

/* Protobuf has no mark, but writers put the fields in order. So a model starts with a small `ir_version`,
 * and the tag of one of fields 2 to 8 follows. */
static inline bool file_is_onnx(file_start file) {
    enum { IR_VERSION_TAG = 0x08, HIGHEST_IR_VERSION = 30 };
    static const unsigned char next_tags[] = {0x12, 0x1A, 0x22, 0x28, 0x32, 0x3A, 0x42};
    return file.size > 3 && file.bytes[0] == IR_VERSION_TAG && file.bytes[1] >= 1 &&
           file.bytes[1] <= HIGHEST_IR_VERSION && memchr(next_tags, file.bytes[2], sizeof next_tags);
}

/* NumPy and PyTorch both write zip archives. The name of the first member tells which this is. */
static inline file_kind file_kind_of_zip(file_start file) {
    enum { NAME_LENGTH_AT = 26, NAME_AT = 30 };
    if (file.size < NAME_AT)
        return FILE_ZIP;
    size_t length = file.bytes[NAME_LENGTH_AT] | (size_t)file.bytes[NAME_LENGTH_AT + 1] << 8;
    file_start name = {file.bytes + NAME_AT, length < file.size - NAME_AT ? length : file.size - NAME_AT};
    if (name.size >= 4 && file_has_at(name, name.size - 4, ".npy", 4))
        return FILE_NPZ;
    if (file_contains(name, "/data.pkl") || file_contains(name, "/data/0") || file_contains(name, "/version"))
        return FILE_PYTORCH;
    return FILE_ZIP;
}

/* HEIC, AVIF and MP4 share a container, whose first box lists the brands that the file conforms to. */
static inline file_kind file_kind_of_iso_media(file_start file) {
    size_t box_bytes = file.bytes[3]; /* the low byte of a big-endian length; the box is small */
    file_start brands = {file.bytes, box_bytes < file.size ? box_bytes : file.size};
    if (file_contains(brands, "avif") || file_contains(brands, "avis"))
        return FILE_AVIF;
    if (file_contains(brands, "hei") || file_contains(brands, "mif1") || file_contains(brands, "msf1"))
        return FILE_HEIC;
    return file_contains(brands, "M4A ") ? FILE_SOUND : FILE_VIDEO;
}

static inline file_kind file_kind_of_text(file_start file) {
    file_start text = file_after_blanks(file_after_utf8_mark(file), 0);
    if (text.size == 0 || memchr(text.bytes, 0, text.size))
        return FILE_UNKNOWN;
    if (file_has_at(text, 0, "version ", 8) && file_contains(text, "git-lfs"))
        return FILE_GIT_LFS_POINTER;
    if (file_has_at(text, 0, "7767517", 7)) /* ncnn's magic number, which pnnx uses too */
        return file_contains(text, "pnnx.Input") ? FILE_PNNX_GRAPH : FILE_NCNN_GRAPH;
    if (text.bytes[0] == '<') {
        if (file_contains(text, "<html") || file_contains(text, "<HTML") ||
            file_contains(text, "DOCTYPE html") || file_contains(text, "doctype html"))
            return FILE_HTML;
        if (file_contains(text, "<svg"))
            return FILE_SVG;
        return file_has_at(text, 0, "<?xml", 5) ? FILE_XML : FILE_UNKNOWN;
    }
    if (text.bytes[0] == '{' && file_has_at(file_after_blanks(text, 1), 0, "\"", 1))
        return file_contains(text, "\"weight_map\"") ? FILE_SAFETENSORS_INDEX : FILE_JSON;
    return FILE_UNKNOWN;
}

/* The first row that matches decides. */
static inline file_kind file_kind_by_mark(file_start file) {
#define FILE_MARK(offset, bytes) offset, bytes, sizeof(bytes) - 1
    static const struct {
        size_t offset;
        const char *bytes;
        size_t length;
        file_kind kind;
    } marks[] = {
        {FILE_MARK(0, "\x93NUMPY"), FILE_NPY},
        {FILE_MARK(0, "\xFF\xFE{\0"), FILE_UTF16_JSON},
        {FILE_MARK(0, "\xFE\xFF\0{"), FILE_UTF16_JSON},
        {FILE_MARK(0, "PK\3\4"), FILE_ZIP},
        {FILE_MARK(0, "PK\5\6"), FILE_ZIP},
        {FILE_MARK(0, "\x1F\x8B\x08"), FILE_COMPRESSED},     /* gzip */
        {FILE_MARK(0, "\xFD\x37zXZ\0"), FILE_COMPRESSED},    /* xz */
        {FILE_MARK(0, "\x28\xB5\x2F\xFD"), FILE_COMPRESSED}, /* zstd */
        {FILE_MARK(0, "7z\xBC\xAF"), FILE_COMPRESSED},
        {FILE_MARK(0, "Rar!\x1A"), FILE_COMPRESSED},
        {FILE_MARK(4, "1AY&SY"), FILE_COMPRESSED},                /* bzip2 */
        {FILE_MARK(2, "\x8A\x0A\x6C\xFC\x9C\x46"), FILE_PYTORCH}, /* before version 1.6 */
        {FILE_MARK(0, "\x89HDF\r\n"), FILE_HDF5},
        {FILE_MARK(0, "GGUF"), FILE_GGUF},
        {FILE_MARK(4, "TFL3"), FILE_TFLITE},
        {FILE_MARK(4, "ORTM"), FILE_ORT},
        {FILE_MARK(0, "\xDD\x85\x76\0"), FILE_NCNN_BINARY_GRAPH},
        {FILE_MARK(0, "\x47\x6B\x30\x01"), FILE_NCNN_WEIGHTS}, /* only those in f16 have a mark */
        {FILE_MARK(0, "\xFF\xD8\xFF"), FILE_JPEG},
        {FILE_MARK(0, "\x89PNG\r\n\x1A\n"), FILE_PNG},
        {FILE_MARK(8, "WEBPVP8"), FILE_WEBP},
        {FILE_MARK(0, "GIF87a"), FILE_GIF},
        {FILE_MARK(0, "GIF89a"), FILE_GIF},
        {FILE_MARK(0, "8BPS\0"), FILE_PSD},
        {FILE_MARK(0, "II*\0"), FILE_TIFF},
        {FILE_MARK(0, "MM\0*"), FILE_TIFF},
        {FILE_MARK(0, "II+\0"), FILE_TIFF},
        {FILE_MARK(0, "MM\0+"), FILE_TIFF},
        {FILE_MARK(4, "JXL \r\n"), FILE_JPEG_XL},
        {FILE_MARK(4, "jP  \r\n"), FILE_JPEG_2000},
        {FILE_MARK(0, "\xFF\x4F\xFF\x51"), FILE_JPEG_2000},
        {FILE_MARK(0, "\x76\x2F\x31\x01"), FILE_OPENEXR},
        {FILE_MARK(0, "#?RADIANCE"), FILE_RADIANCE},
        {FILE_MARK(0, "#?RGBE"), FILE_RADIANCE},
        {FILE_MARK(0, "\x53\x80\xF6\x34"), FILE_SOFTIMAGE},
        {FILE_MARK(0, "\x1A\x45\xDF\xA3"), FILE_VIDEO}, /* Matroska and WebM */
        {FILE_MARK(8, "AVI LIST"), FILE_VIDEO},
        {FILE_MARK(8, "WAVE"), FILE_SOUND},
        {FILE_MARK(0, "fLaC"), FILE_SOUND},
        {FILE_MARK(0, "OggS\0"), FILE_SOUND},
        {FILE_MARK(0, "ID3\3"), FILE_SOUND},
        {FILE_MARK(0, "ID3\4"), FILE_SOUND},
        {FILE_MARK(0, "%PDF-"), FILE_PDF},
        {FILE_MARK(0, "\177ELF"), FILE_PROGRAM},
        {FILE_MARK(257, "ustar"), FILE_TAR},
    };
#undef FILE_MARK
    for (size_t i = 0; i < sizeof marks / sizeof marks[0]; i++)
        if (file_has_at(file, marks[i].offset, marks[i].bytes, marks[i].length))
            return marks[i].kind;
    return FILE_UNKNOWN;
}

/* Marks of two or three bytes, which raw numbers can also happen to start with. */
static inline file_kind file_kind_by_weak_mark(file_start file) {
    if (file.size < 4)
        return FILE_UNKNOWN;
    const unsigned char *b = file.bytes;
    if (file_has_at(file, 0, "BM", 2) && file_has_at(file, 15, "\0\0\0", 3)) /* a header of under 256 bytes */
        return FILE_BMP;
    if (b[0] == 'P' && b[1] >= '1' && b[1] <= '6' && b[2] && strchr(" \t\r\n#", b[2]))
        return FILE_PNM;
    if (file_has_at(file, 0, "\xFF\x0A", 2))
        return FILE_JPEG_XL;
    /* The PROTO opcode, a protocol from 2 to 5, and an opcode that starts a frame or an object. */
    if (b[0] == 0x80 && b[1] >= 2 && b[1] <= 5 && b[2] && strchr("\x95}]c(", b[2]))
        return FILE_PICKLE;
    if (file_is_onnx(file))
        return FILE_ONNX;
    bool all_zeros = file.size == FILE_KIND_BYTES && b[0] == 0 && memcmp(b, b + 1, file.size - 1) == 0;
    return all_zeros ? FILE_ZEROS : FILE_UNKNOWN;
}

static inline file_kind file_kind_identify(const void *bytes, size_t size) {
    if (size == 0)
        return FILE_EMPTY;
    file_start file = {bytes, size < FILE_KIND_BYTES ? size : FILE_KIND_BYTES};
    if (file_is_safetensors(file)) /* first, because its length can spell any short mark */
        return FILE_SAFETENSORS;
    if (file_has_at(file, 4, "ftyp", 4))
        return file_kind_of_iso_media(file);
    file_kind kind = file_kind_by_mark(file);
    if (kind == FILE_ZIP)
        return file_kind_of_zip(file);
    if (kind == FILE_UNKNOWN)
        kind = file_kind_of_text(file);
    return kind == FILE_UNKNOWN ? file_kind_by_weak_mark(file) : kind;
}

typedef struct file_kind_words {
    const char *phrase; /* NULL for FILE_UNKNOWN */
    const char *advice; /* what to do, whichever file was wanted; often NULL */
} file_kind_words;

static inline file_kind_words file_kind_in_words(file_kind kind) {
    static const file_kind_words words[FILE_KIND_COUNT] = {
        [FILE_EMPTY] = {"an empty file"},
        [FILE_GIT_LFS_POINTER] = {"a Git LFS pointer", "run `git lfs pull` to fetch the file itself"},
        [FILE_HTML] = {"an HTML page", "download the file itself, and not the page that shows it"},
        [FILE_XML] = {"an XML file"},
        [FILE_JSON] = {"a JSON file"},
        [FILE_UTF16_JSON] = {"a JSON file in UTF-16", "save it as UTF-8"},
        [FILE_ZEROS] = {"a file that starts with a block of zeros", "its download or copy may be unfinished"},
        [FILE_ZIP] = {"a zip archive", "unzip it first"},
        [FILE_TAR] = {"a tar archive", "unpack it first"},
        [FILE_COMPRESSED] = {"a compressed file", "unpack it first"},
        [FILE_NPY] = {"a .npy file"},
        [FILE_NPZ] = {"a NumPy .npz archive", "unzip it to get at the .npy files"},
        [FILE_SAFETENSORS] = {"a safetensors file"},
        [FILE_SAFETENSORS_INDEX] = {"the index of a sharded checkpoint"},
        [FILE_PYTORCH] = {"a PyTorch checkpoint (.pt)", "only PyTorch can read it, so export it from there"},
        [FILE_PICKLE] = {"a Python pickle", "only Python can read it, so export it from there"},
        [FILE_HDF5] = {"an HDF5 file"},
        [FILE_GGUF] = {"a GGUF file"},
        [FILE_TFLITE] = {"a TFLite model"},
        [FILE_ONNX] = {"an ONNX model"},
        [FILE_ORT] = {"an ONNX Runtime model (.ort)"},
        [FILE_NCNN_GRAPH] = {"an ncnn graph"},
        [FILE_NCNN_BINARY_GRAPH] = {"an ncnn graph in binary form"},
        [FILE_NCNN_WEIGHTS] = {"a file of ncnn weights"},
        [FILE_PNNX_GRAPH] = {"a pnnx graph"},
        [FILE_JPEG] = {"a JPEG image"},
        [FILE_PNG] = {"a PNG image"},
        [FILE_WEBP] = {"a WebP image"},
        [FILE_GIF] = {"a GIF image"},
        [FILE_BMP] = {"a BMP image"},
        [FILE_PNM] = {"a PNM image"},
        [FILE_PSD] = {"a Photoshop image"},
        [FILE_TIFF] = {"a TIFF image"},
        [FILE_HEIC] = {"a HEIC image"},
        [FILE_AVIF] = {"an AVIF image"},
        [FILE_JPEG_XL] = {"a JPEG XL image"},
        [FILE_JPEG_2000] = {"a JPEG 2000 image"},
        [FILE_OPENEXR] = {"an OpenEXR image"},
        [FILE_RADIANCE] = {"a Radiance HDR image"},
        [FILE_SOFTIMAGE] = {"a Softimage PIC image"},
        [FILE_SVG] = {"an SVG image"},
        [FILE_VIDEO] = {"a video"},
        [FILE_SOUND] = {"a sound file"},
        [FILE_PDF] = {"a PDF document"},
        [FILE_PROGRAM] = {"a program or a shared library"},
    };
    return words[kind];
}

static inline bool file_kind_is_image(file_kind kind) { return kind >= FILE_JPEG && kind <= FILE_SVG; }

/* A phrase such as "a Git LFS pointer", or NULL for a kind that is not known. */
static inline const char *file_kind_of(const void *bytes, size_t size) {
    return file_kind_in_words(file_kind_identify(bytes, size)).phrase;
}

typedef struct file_kind_text {
    char text[256];
} file_kind_text;

/* The words to follow "it is" when a file is not the `wanted` one: "a zip archive, not a .npy file; unzip it
 * first", or just "not a .npy file". */
static inline file_kind_text file_kind_mismatch(const void *bytes, size_t size, const char *wanted) {
    file_kind_words found = file_kind_in_words(file_kind_identify(bytes, size));
    file_kind_text result;
    if (!found.phrase)
        snprintf(result.text, sizeof result.text, "not %s", wanted);
    else if (!found.advice)
        snprintf(result.text, sizeof result.text, "%s, not %s", found.phrase, wanted);
    else
        snprintf(result.text, sizeof result.text, "%s, not %s; %s", found.phrase, wanted, found.advice);
    return result;
}

#endif
