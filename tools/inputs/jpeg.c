/* JPEG through libjpeg-turbo, with the defaults that OpenCV and Pillow use. It supplies the standard Huffman
 * tables that a webcam's frames leave out. */
#include "tools/inputs/decoder.h"
#include "tools/inputs/exif.h"

#include <setjmp.h>
#include <stdio.h>
#include <string.h>

#include <jpeglib.h> /* after stdio.h, which it needs */

#include <jerror.h>

/* Of a progressive JPEG. Encoders write about ten. Each costs a pass over the image, however few bytes it
 * takes, so without a limit a small file could take minutes. */
enum { MAX_SCANS = 500 };

enum { EXIF_MARKER = JPEG_APP0 + 1, LONGEST_MARKER = 0xFFFF, CMYK_BYTES = 4 };

typedef struct jpeg_reader {
    struct jpeg_decompress_struct state;
    struct jpeg_error_mgr errors;
    struct jpeg_progress_mgr progress;
    jmp_buf on_failure;
    const image_file *file;
    bool reached_end; /* of the bytes, with no marker to say so */
    bool has_damage;  /* some pixels had to be made up */
} jpeg_reader;

static void give_up(j_common_ptr state) {
    jpeg_reader *reader = state->client_data;
    char cause[JMSG_LENGTH_MAX];
    state->err->format_message(state, cause);
    if (state->err->msg_code == JERR_OUT_OF_MEMORY)
        fail_out_of_memory(reader->file);
    else if (reader->reached_end)
        fail_cut_short(reader->file);
    else
        fail_damaged(reader->file, cause);
    longjmp(reader->on_failure, 1);
}

/* Many cameras leave stray bytes between markers, or leave out the last marker. Neither loses a pixel. */
static void note_warning(j_common_ptr state, int level) {
    jpeg_reader *reader = state->client_data;
    int code = state->err->msg_code;
    if (level >= 0) /* a debugging message, not a warning */
        return;
    if (code == JWRN_JPEG_EOF)
        reader->reached_end = true;
    bool loses_pixels = code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE || code == JWRN_MUST_RESYNC;
    if (!loses_pixels)
        return;
    if (reader->reached_end)
        give_up(state);
    reader->has_damage = true;
}

static void limit_scans(j_common_ptr state) {
    jpeg_reader *reader = state->client_data;
    if (reader->state.input_scan_number <= MAX_SCANS)
        return;
    record_failure("%s has more scans than the limit of %d", reader->file->path, MAX_SCANS);
    longjmp(reader->on_failure, 1);
}

/* XMP uses the same marker, and may come first. */
static int orientation_of(const struct jpeg_decompress_struct *state) {
    for (jpeg_saved_marker_ptr marker = state->marker_list; marker; marker = marker->next)
        if (marker->data_length >= 4 && memcmp(marker->data, "Exif", 4) == 0)
            return exif_orientation(marker->data, marker->data_length);
    return 0;
}

/* For a file that lacks its last marker: whether it may lack pixels too. libjpeg gives no other warning for a
 * file that is cut between two scans, or for one in arithmetic coding, wherever it is cut. */
static bool may_lack_data(const struct jpeg_decompress_struct *state) {
    for (int component = 0; component < state->num_components; component++) {
        if (!state->comp_info[component].quant_table) /* set by its first scan */
            return true;
        for (int i = 0; state->progressive_mode && i < DCTSIZE2; i++)
            if (state->coef_bits[component][i] != 0)
                return true;
    }
    return state->arith_code;
}

/* The inks are stored inverted, as Photoshop writes them. This is rounded as OpenCV rounds it. */
static void rgb_from_cmyk(uint8_t *rgb, const uint8_t *cmyk, size_t count) {
    for (size_t i = 0; i < count; i++, rgb += 3, cmyk += CMYK_BYTES)
        for (int c = 0; c < 3; c++)
            rgb[c] = (uint8_t)(cmyk[3] - (255 - cmyk[c]) * cmyk[3] / 256);
}

static void read_rows(decoded_image *image, struct jpeg_decompress_struct *state) {
    JSAMPARRAY cmyk = NULL;
    if (state->out_color_space == JCS_CMYK)
        cmyk =
            state->mem->alloc_sarray((j_common_ptr)state, JPOOL_IMAGE, state->output_width * CMYK_BYTES, 1);
    while (state->output_scanline < state->output_height) {
        JSAMPROW row = image->pixels + state->output_scanline * image->layout.stride;
        jpeg_read_scanlines(state, cmyk ? cmyk : &row, 1);
        if (cmyk)
            rgb_from_cmyk(row, cmyk[0], state->output_width);
    }
}

static bool read_image(decoded_image *image, jpeg_reader *reader) {
    struct jpeg_decompress_struct *state = &reader->state;
    const image_file *file = reader->file;
    jpeg_create_decompress(state);
    state->progress = &reader->progress;
    jpeg_mem_src(state, file->bytes, (unsigned long)file->size);
    jpeg_save_markers(state, EXIF_MARKER, LONGEST_MARKER);
    jpeg_read_header(state, TRUE);
    image->orientation = orientation_of(state);
    int channels = state->num_components == 1 ? 1 : 3;
    state->out_color_space = channels == 1 ? JCS_GRAYSCALE : JCS_RGB;
    if (state->num_components == CMYK_BYTES)
        state->out_color_space = JCS_CMYK; /* libjpeg cannot convert it, so read_rows does */
    if (!allocate_pixels(image, file, (int)state->image_width, (int)state->image_height, channels))
        return false;
    jpeg_start_decompress(state);
    read_rows(image, state);
    if (reader->reached_end && may_lack_data(state))
        return fail_cut_short(file);
    if (reader->has_damage)
        print_notice("%s is damaged, so part of its picture may be wrong", file->path);
    return true;
}

/* Apart from jpeg_decode, whose own variables would be undefined after the jump. */
static bool catch_failures(decoded_image *image, jpeg_reader *reader) {
    if (setjmp(reader->on_failure))
        return false;
    return read_image(image, reader);
}

bool jpeg_decode(decoded_image *image, const image_file *file) {
    jpeg_reader reader = {.file = file, .progress = {.progress_monitor = limit_scans}};
    reader.state.err = jpeg_std_error(&reader.errors);
    reader.state.client_data = &reader;
    reader.errors.error_exit = give_up;
    reader.errors.emit_message = note_warning;
    bool ok = catch_failures(image, &reader);
    jpeg_destroy_decompress(&reader.state);
    return ok;
}
