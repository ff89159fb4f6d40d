/* WebP through libwebp. Of an animation it gives the first frame. */
#include "tools/inputs/decoder.h"
#include "tools/inputs/exif.h"

#include <webp/decode.h>
#include <webp/demux.h>

static bool check_status(const image_file *file, VP8StatusCode status) {
    switch (status) {
    case VP8_STATUS_OK: return true;
    case VP8_STATUS_OUT_OF_MEMORY: return fail_out_of_memory(file);
    case VP8_STATUS_NOT_ENOUGH_DATA: return fail_cut_short(file);
    default: return fail_damaged(file, "its WebP data is not valid");
    }
}

static int orientation_of(const WebPDemuxer *chunks) {
    WebPChunkIterator exif;
    if (!WebPDemuxGetChunk(chunks, "EXIF", 1, &exif))
        return 0;
    int orientation = exif_orientation(exif.chunk.bytes, exif.chunk.size);
    WebPDemuxReleaseChunkIterator(&exif);
    return orientation;
}

/* A frame may cover only part of the canvas, whose rest is then transparent black. */
static bool decode_frame(decoded_image *image, const image_file *file, const WebPDemuxer *chunks,
                         const WebPIterator *frame) {
    int w = (int)WebPDemuxGetI(chunks, WEBP_FF_CANVAS_WIDTH);
    int h = (int)WebPDemuxGetI(chunks, WEBP_FF_CANVAS_HEIGHT);
    int channels = file->keep_alpha ? 4 : 3;
    if (!allocate_pixels(image, file, w, h, channels))
        return false;
    size_t stride = image->layout.stride;
    size_t bytes = stride * (size_t)h;
    WebPDecoderConfig config;
    if (!WebPInitDecoderConfig(&config))
        return FAIL("cannot read %s: libwebp is not the version that this program was built for", file->path);
    /* The demuxer has checked that the frame lies within the canvas. */
    size_t corner = (size_t)frame->y_offset * stride + (size_t)frame->x_offset * (size_t)channels;
    config.output.colorspace = file->keep_alpha ? MODE_RGBA : MODE_RGB;
    config.output.is_external_memory = 1;
    config.output.u.RGBA = (WebPRGBABuffer){image->pixels + corner, (int)stride, bytes - corner};
    return check_status(file, WebPDecode(frame->fragment.bytes, frame->fragment.size, &config));
}

bool webp_decode(decoded_image *image, const image_file *file) {
    WebPDemuxState state = WEBP_DEMUX_PARSE_ERROR;
    WebPDemuxer *chunks = WebPDemuxPartial(&(WebPData){file->bytes, file->size}, &state);
    WebPIterator frame;
    bool ok;
    if (state == WEBP_DEMUX_PARSING_HEADER || state == WEBP_DEMUX_PARSED_HEADER) {
        ok = fail_cut_short(file);
    } else if (!chunks || !WebPDemuxGetFrame(chunks, 1, &frame)) {
        ok = fail_damaged(file, "its WebP chunks are not valid");
    } else {
        image->orientation = orientation_of(chunks);
        ok = decode_frame(image, file, chunks, &frame);
        WebPDemuxReleaseIterator(&frame);
    }
    WebPDemuxDelete(chunks);
    return ok;
}
