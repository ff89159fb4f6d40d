"""Image files against OpenCV and Pillow."""

import io
import itertools
import struct
import unittest
import zlib

from harness import ProgramTest, require

np = require("numpy")
cv2 = require("cv2")
Image = require("PIL.Image")
ImageOps = require("PIL.ImageOps")

RGB, RGBA = 1, 3
NOISE = np.random.default_rng(1).integers(0, 256, (37, 51, 4), np.uint8)
PICTURE = Image.fromarray(NOISE[..., :3])


def saved(image, kind, **options):
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def by_opencv(content):
    return cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]


def by_pillow(content, mode="RGB"):
    image = ImageOps.exif_transpose(Image.open(io.BytesIO(content)))
    return np.asarray(image.convert(mode))


def exif_block(orientation, order="<"):
    """The orientation is the second entry, in a directory that does not follow the header at once."""
    entries = struct.pack(order + "HHI4s", 0x010F, 2, 4, b"cam\0")
    entries += struct.pack(order + "HHIHH", 0x0112, 3, 1, orientation, 0)
    header = (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, 12)
    return (
        b"Exif\0\0"
        + header
        + bytes(4)
        + struct.pack(order + "H", 2)
        + entries
        + bytes(4)
    )


def jpeg_segment(marker, data):
    return bytes([0xFF, marker]) + struct.pack(">H", len(data) + 2) + data


def without_huffman_tables(jpeg):
    while (at := jpeg.find(b"\xff\xc4", 0, jpeg.index(b"\xff\xda"))) >= 0:
        jpeg = jpeg[:at] + jpeg[at + 2 + int.from_bytes(jpeg[at + 2 : at + 4], "big") :]
    return jpeg


def png_chunk(kind, data):
    checksum = struct.pack(">I", zlib.crc32(kind + data))
    return struct.pack(">I", len(data)) + kind + data + checksum


class ImageTest(ProgramTest):
    def run_on(self, content, channels=RGB, size=(0, 0), code=0):
        """The name says nothing of the format."""
        path = self.folder / "in.jpg"
        path.write_bytes(content)
        return self.run_subject(
            path, self.folder / "out.npy", channels, *size, code=code
        )

    def decoded(self, content, channels=RGB, size=(0, 0), notice=""):
        stderr = self.run_on(content, channels, size).stderr
        self.assertEqual(bool(stderr), bool(notice), stderr)
        self.assertIn(notice, stderr)
        return np.load(self.folder / "out.npy").transpose(1, 2, 0)

    def assert_same_as(self, content, *peers):
        got = self.decoded(content)
        for peer in peers:
            np.testing.assert_array_equal(got, peer(content), peer.__name__)

    def assert_refused(self, content, words):
        self.assertIn(words, self.run_on(content, code=1).stderr)


class JpegTest(ImageTest):
    def test_every_form_gives_the_pixels_of_opencv_and_pillow(self):
        forms = [
            saved(PICTURE.convert("L"), "jpeg"),
            saved(PICTURE, "jpeg", keep_rgb=True),
        ]
        for subsampling, progressive in itertools.product(range(3), range(2)):
            options = {"subsampling": subsampling, "progressive": progressive}
            forms.append(saved(PICTURE, "jpeg", restart_marker_blocks=3, **options))
        for name in ["411", "440"]:
            factor = getattr(cv2, f"IMWRITE_JPEG_SAMPLING_FACTOR_{name}")
            options = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, factor]
            forms.append(cv2.imencode(".jpg", NOISE[..., :3], options)[1].tobytes())
        for index, content in enumerate(forms):
            with self.subTest(index):
                self.assert_same_as(content, by_opencv, by_pillow)

    def test_cmyk_and_ycck_are_opencvs_and_within_2_of_pillows(self):
        cmyk = saved(Image.frombytes("CMYK", PICTURE.size, NOISE.tobytes()), "jpeg")
        transform_at = cmyk.index(b"Adobe") + 11
        for content in [cmyk, cmyk[:transform_at] + b"\2" + cmyk[transform_at + 1 :]]:
            self.assert_same_as(content, by_opencv)
            np.testing.assert_allclose(
                self.decoded(content), by_pillow(content), atol=2
            )

    def test_a_cameras_liberties_lose_no_pixel(self):
        for progressive in range(2):
            whole = saved(PICTURE, "jpeg", progressive=progressive)
            forms = [
                whole[:-2],
                whole + bytes(1000),
                whole[:-2] + b"stray\xff\xd9",
                whole.replace(b"\xff\xdb", b"\0\0\xff\xff\xdb", 1),
            ]
            if not progressive:
                forms.append(without_huffman_tables(whole))
                self.assertLess(len(forms[-1]), len(whole) - 400)
            for content in forms:
                np.testing.assert_array_equal(self.decoded(content), by_opencv(whole))

    def test_damage_that_opencv_passes_over_gets_a_notice(self):
        whole = saved(PICTURE, "jpeg", restart_marker_rows=1)
        at = whole.index(b"\xff\xd1")
        content = whole[: at - 100] + whole[at:]
        got = self.decoded(content, notice="in.jpg is damaged")
        np.testing.assert_array_equal(got, by_opencv(content))

    def test_a_cut_between_scans_is_noticed(self):
        whole = saved(PICTURE, "jpeg", progressive=True)
        self.assert_refused(whole[: whole.rindex(b"\xff\xc4")], "cut short")

    def test_endless_scans_are_refused(self):
        whole = saved(PICTURE, "jpeg", progressive=True)
        last_scan = whole[whole.rindex(b"\xff\xda") : -2]
        self.assert_refused(whole[:-2] + last_scan * 500 + whole[-2:], "more scans")

    def test_a_200_megapixel_photo_works_when_it_is_resized(self):
        """Each restart interval is coded alone, so one stripe can be repeated down the photo."""
        width, height, rows = 16320, 12240, 16
        stripe = saved(PICTURE.resize((width, rows)), "jpeg", restart_marker_rows=1)
        size_at, scan_at = stripe.index(b"\xff\xc0") + 5, stripe.index(b"\xff\xda") + 14
        header = (
            stripe[:size_at] + struct.pack(">H", height) + stripe[size_at + 2 : scan_at]
        )

        def photo(stripes):
            markers = (bytes([0xFF, 0xD0 + i % 8]) for i in range(stripes))
            body = b"".join(stripe[scan_at:-2] + marker for marker in markers)[:-2]
            return header + body + b"\xff\xd9"

        content = photo(height // rows)
        turned = content[:2] + jpeg_segment(0xE1, exif_block(6)) + content[2:]
        got = self.decoded(turned, size=(height // rows, 320))
        # Each column of the result is the middle of one stripe.
        line = cv2.resize(by_opencv(stripe), (320, 1))
        np.testing.assert_allclose(
            got, np.repeat(line.transpose(1, 0, 2), height // rows, 1), atol=1
        )
        self.assert_refused(content, "resize it")


class OrientationTest(ImageTest):
    def test_all_eight_are_made_upright_in_every_format_that_has_them(self):
        for kind, orientation in itertools.product(
            ["jpeg", "png", "webp"], range(1, 9)
        ):
            with self.subTest(kind=kind, orientation=orientation):
                exif = exif_block(orientation, "<>"[orientation % 2])
                self.assert_same_as(
                    saved(PICTURE, kind, exif=exif), by_opencv, by_pillow
                )

    def test_a_resize_applies_to_the_upright_picture(self):
        content = saved(PICTURE, "jpeg", exif=exif_block(8))
        expected = cv2.resize(by_opencv(content), (20, 64))
        np.testing.assert_allclose(
            self.decoded(content, size=(20, 64)), expected, atol=1
        )

    def test_it_is_found_wherever_programs_put_it(self):
        exif, jpeg, png = exif_block(6), saved(PICTURE, "jpeg"), saved(PICTURE, "png")
        xmp = jpeg_segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0<x/>")
        profile = (
            f"\nexif\n{len(exif):8}\n{exif[:9].hex()}\n{exif[9:].hex()}\n".encode()
        )
        keyword = b"Raw profile type exif\0"
        chunks = [
            png_chunk(b"eXIf", exif[6:]),
            png_chunk(b"tEXt", keyword + profile),
            png_chunk(b"zTXt", keyword + b"\0" + zlib.compress(profile)),
        ]
        forms = [png[:-12] + chunk + png[-12:] for chunk in chunks]
        forms.append(jpeg[:2] + xmp + jpeg_segment(0xE1, exif) + jpeg[2:])
        for content in forms:
            self.assertEqual(by_pillow(content).shape, (51, 37, 3))
            self.assert_same_as(content, by_pillow)

    def test_a_damaged_record_counts_as_none(self):
        jpeg, exif = saved(PICTURE, "jpeg"), exif_block(6)
        far = exif[:10] + b"\xff" * 4 + exif[14:]
        for block in [exif_block(0), exif_block(9), exif[:-9], exif[:8], far]:
            content = jpeg[:2] + jpeg_segment(0xE1, block) + jpeg[2:]
            np.testing.assert_array_equal(self.decoded(content), by_opencv(jpeg))


class OtherFormatTest(ImageTest):
    def test_webp_is_lossy_lossless_transparent_or_animated(self):
        with_alpha = Image.fromarray(NOISE)
        for image, lossless in itertools.product([PICTURE, with_alpha], [False, True]):
            content = saved(image, "webp", lossless=lossless)
            self.assert_same_as(content, by_opencv, by_pillow)
            np.testing.assert_array_equal(
                self.decoded(content, RGBA), by_pillow(content, "RGBA")
            )
        # The encoder crops a frame to the part that shows.
        patch = Image.new("RGBA", PICTURE.size)
        patch.paste(PICTURE.crop((0, 0, 20, 10)), (6, 4))
        for first in [PICTURE, patch]:
            content = saved(
                first, "webp", save_all=True, append_images=[with_alpha], lossless=True
            )
            np.testing.assert_array_equal(
                self.decoded(content, RGBA), by_pillow(content, "RGBA")
            )

    def test_every_mode_of_the_lossless_formats(self):
        modes = {
            "png": ["1", "L", "LA", "P", "RGB", "RGBA"],
            "bmp": ["1", "L", "P", "RGB", "RGBA"],
            "gif": ["L", "P"],
            "ppm": ["1", "L", "RGB"],
            "tga": ["L", "LA", "P", "RGB", "RGBA"],
        }
        for kind, its_modes in modes.items():
            for mode in its_modes:
                with self.subTest(kind=kind, mode=mode):
                    image = Image.fromarray(NOISE) if "A" in mode else PICTURE
                    content = saved(image.convert(mode), kind)
                    self.assert_same_as(content, by_pillow)
                    if kind != "tga":
                        self.assert_same_as(content, by_opencv)

    def test_16_bit_png_keeps_its_high_bytes(self):
        wide = NOISE.view("u2").repeat(2, axis=2)
        for samples in [wide[..., 0], wide[..., :3], wide]:
            self.assert_same_as(cv2.imencode(".png", samples)[1].tobytes(), by_opencv)

    def test_pnm_is_scaled_by_its_maximum_value(self):
        for white in [1, 15, 100, 255, 256, 1023, 65535]:
            samples = np.random.default_rng(white).integers(0, white + 1, 60 * 3)
            header = f" # size\n12\t5\r\n#\n{white}\n".encode()
            binary = samples.astype(">u2" if white > 255 else "u1").tobytes()
            text = " ".join(map(str, samples)).encode()
            with self.subTest(white=white):
                self.assert_same_as(b"P6" + header + binary, by_pillow)
                self.assert_same_as(b"P3" + header + text, by_pillow)
        self.assert_same_as(b"P5 2 1 65535\n\x80\x80\xff\xff", by_opencv)
        self.assert_same_as(b"P2 2 1 15\n7 15\n", by_opencv, by_pillow)
        self.assert_same_as(b"P1 3 2\n010\n1 1 0\n", by_opencv, by_pillow)

    def test_a_photoshop_file_with_and_without_alpha(self):
        alpha = NOISE[..., 3:] / 255
        on_white = np.ceil(NOISE[..., :3] * alpha + 255 * (1 - alpha)).clip(0, 255)
        planes = np.dstack([on_white, NOISE[..., 3]]).astype("u1").transpose(2, 0, 1)
        for channels, most in [(3, 0), (4, 1)]:
            header = b"8BPS" + struct.pack(">H6xHIIHH", 1, channels, 37, 51, 8, 3)
            content = header + bytes(14) + planes[:channels].tobytes()
            np.testing.assert_allclose(
                self.decoded(content), by_pillow(content), atol=most
            )

    def test_a_transparent_gif_has_its_palettes_colours_or_its_alpha(self):
        content = saved(PICTURE.quantize(16), "gif", transparency=3, loop=0)
        self.assert_same_as(content, by_pillow)
        alpha = by_pillow(content, "RGBA")[..., 3]
        self.assertEqual(alpha.min(), 0)
        np.testing.assert_array_equal(self.decoded(content, RGBA)[..., 3], alpha)

    def test_an_os2_bmp_has_its_whole_palette(self):
        header = b"BM" + struct.pack("<I4xIIHHHH", 1050, 794, 12, 16, 16, 1, 8)
        content = header + NOISE.tobytes()[:768] + bytes(range(256))
        self.assert_same_as(content, by_opencv, by_pillow)

    def test_a_tga_may_start_at_any_corner(self):
        for flags in [0, 0x10, 0x20, 0x30]:
            header = struct.pack("<2xB9xHHBB", 2, 5, 4, 24, flags)
            self.assert_same_as(header + NOISE.tobytes()[:60], by_pillow)

    def test_a_png_with_one_wrong_bit_is_refused(self):
        content = bytearray(saved(PICTURE, "png"))
        content[3000] ^= 1
        self.assert_refused(content, "a checksum is wrong")

    def test_every_format_is_refused_when_it_is_cut_short(self):
        forms = [
            saved(PICTURE, kind)
            for kind in ["jpeg", "png", "webp", "bmp", "gif", "ppm", "tga"]
        ]
        forms += [
            saved(PICTURE, "jpeg", progressive=True),
            b"P2 9 9 255\n" + b"7 " * 81,
        ]
        for content, kept in itertools.product(forms, [0.5, 0.95]):
            with self.subTest(start=content[:4], kept=kept):
                self.assert_refused(
                    content[: int(len(content) * kept)], "in.jpg is cut short"
                )

    def test_a_cut_is_noticed_in_a_read_as_long_as_stbs_buffer(self):
        whole = struct.pack("<2xB9xHHBB", 3, 238, 1, 8, 32) + bytes(range(238))
        self.assertEqual(len(whole), 2 * 128)
        self.assert_same_as(whole, by_pillow)
        self.assert_refused(whole[:-1], "cut short")

    def test_a_size_past_the_limit_is_refused_before_it_is_allocated(self):
        jpeg = saved(PICTURE, "jpeg")
        size_at = jpeg.index(b"\xff\xc0") + 5
        huge = jpeg[:size_at] + struct.pack(">HH", 20000, 20000) + jpeg[size_at + 4 :]
        for content in [huge, b"P6 20000 20000 255 abc"]:
            self.assert_refused(content, "past the limit")

    def test_a_format_that_is_not_read_is_named(self):
        hdr = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 8 +X 8\n\2\2\0\x08"
        pic = b"\x53\x80\xf6\x34" + bytes(84) + b"PICT\0\x08\0\x08" + bytes(8)
        for words, content in [
            ("a HEIC image", b"\0\0\0\x18ftypheic\0\0\0\0mif1heic"),
            ("an AVIF image", b"\0\0\0\x18ftypmif1\0\0\0\0mif1avif"),
            ("a TIFF image", saved(PICTURE, "tiff")),
            ("a JPEG 2000 image", saved(PICTURE, "jpeg2000")),
            ("a JPEG XL image", b"\0\0\0\x0cJXL \r\n\x87\n"),
            ("an SVG image", b'<?xml version="1.0"?>\n<svg></svg>'),
            ("a Radiance HDR image", hdr),
            ("a Softimage PIC image", pic + b"\0\x08\0\xe0" + bytes(9)),
        ]:
            self.assert_refused(
                content, f"in.jpg is {words}, which cannot be read; convert it"
            )


if __name__ == "__main__":
    unittest.main()
