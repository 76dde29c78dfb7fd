"""What a file says about its pixels reaches the output or a warning, and its kind is named."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image
from PIL.PngImagePlugin import PngInfo
from skimage import data

from slicelib import read_image, write_image

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*scaled")
RGB = data.chelsea()[100:132, 130:178].copy()
PHOTO, GRAY = Image.fromarray(RGB), RGB[..., 1]
TAG, IFD = ExifTags.Base, ExifTags.IFD
DATE, OWNER = "2001:02:03 04:05:06", "© Zoë".encode()
GEO = [
    (33550, "d", 3, (0.1, 30, 0)),
    (33922, "d", 6, (0, 0, 0, 500000.123456789, 4e6, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (34736, "d", 1, 6378137.0),
    (34737, "s", 0, "WGS 84|"),
    (42112, "s", 0, '<GDALMetadata><Item name="unit">m</Item></GDALMetadata>'),
    (42113, "s", 0, "-9999"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target):
    write_image(target, read_image(source), like=source)
    return target


def exif_of(tags):
    (exif := Image.Exif()).update(tags)
    return exif


def bands(count):
    samples, options = np.dstack([GRAY] * count), {"photometric": "minisblack"}
    tifffile.imwrite(file := io.BytesIO(), samples, planarconfig="contig", **options)
    return file.getvalue()


def contents(path):
    with open(path, "rb") as file:
        return file.read()


@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_resolution_date_and_copyright_cross_formats_and_turn_upright(source, target, caplog):
    exif = exif_of({TAG.DateTime: DATE, TAG.Copyright: OWNER, TAG.Orientation: 6})
    PHOTO.save(f"in.{source}", dpi=(600, 300), exif=exif)
    with Image.open(copy(f"in.{source}", f"out.{target}")) as out:
        tags = out.getexif()
        dpi = (tags[282], tags[283]) if target == "webp" else out.info["dpi"]
        assert_allclose(np.array(dpi, float), (300, 600), rtol=1e-4)
        assert tags[TAG.DateTime] == DATE and TAG.Orientation not in tags and out.size == (32, 48)
    assert OWNER in contents(f"out.{target}") and not caplog.records


@pytest.mark.parametrize("name", ["in.jpg", "in.png", "in.tif"])
def test_nothing_is_invented_or_missed_in_a_bare_file(name):
    tifffile.imwrite(name, RGB) if name == "in.tif" else PHOTO.save(name)
    copy(name, "out.ppm")
    with Image.open(copy(name, "out.png")) as out:
        assert not out.info


def test_camera_exif_and_adobe_rgb():
    camera = {TAG.DateTimeOriginal: DATE, TAG.ColorSpace: 0xFFFF, IFD.Interop: {1: "R03"}}
    PHOTO.save("in.jpg", exif=exif_of({IFD.Exif: camera, IFD.GPSInfo: {1: "N"}}))
    for name in ("out.jpg", "out.png", "out.webp"):
        with Image.open(copy("in.jpg", name)) as out:
            exif = out.getexif()
            assert exif.get_ifd(IFD.Exif)[TAG.DateTimeOriginal] == DATE
            assert exif.get_ifd(IFD.Interop) == {1: "R03"} and exif.get_ifd(IFD.GPSInfo) == {1: "N"}
    with pytest.warns(UserWarning, match="GPS.*colour space|colour space.*GPS"):
        copy("in.jpg", "out.tif")


@pytest.mark.parametrize(
    "chunk, body",
    [
        (b"gAMA", b"\0\1\x86\xa0"),
        (b"cICP", b"\x09\x10\0\1"),
        (b"sRGB", b"\0"),
        (b"cHRM", bytes(32)),
    ],
)
def test_png_colour_tags_and_text(chunk, body):
    (info := PngInfo()).add(chunk, body)
    info.add_itxt("Copyright", "© 写真")
    PHOTO.save("in.png", pnginfo=info)
    with Image.open(copy("in.png", "out.png")) as out:
        assert out.text == {"Copyright": "© 写真"} and chunk + body in contents("out.png")
    with pytest.warns(UserWarning, match="text.*gamma and colour tags") as caught:
        copy("in.png", "out.jpg")
    assert len(caught) == 1


@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_xmp_is_kept_without_its_rotation(target):
    PHOTO.save("in.jpg", xmp=b'<x dc:rights="me" tiff:Orientation="3"/>')
    assert b'<x dc:rights="me" tiff:Orientation="1"/>' in contents(copy("in.jpg", f"out.{target}"))


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"bigtiff": True}])
def test_georeferencing_keeps_its_values_and_types(options):
    tifffile.imwrite("in.tif", GRAY.astype("f4"), extratags=GEO, **options)
    with tifffile.TiffFile("in.tif") as a, tifffile.TiffFile(copy("in.tif", "out.tif")) as b:
        for code, *_ in GEO:
            old, new = a.pages[0].tags[code], b.pages[0].tags[code]
            assert (new.dtype, new.value) == (old.dtype, old.value)
    with pytest.warns(UserWarning, match="georeferencing or the no-data value"):
        copy("in.tif", "out.png")


def test_imagej_and_ome_scales():
    tifffile.imwrite("in.tif", GRAY, imagej=True, resolution=(2.5, 2.5), metadata={"unit": "um"})
    with tifffile.TiffFile(copy("in.tif", "out.tif")) as out:
        assert out.imagej_metadata["unit"] == "um"
        assert (out.pages[0].resolution, out.pages[0].resolutionunit) == ((2.5, 2.5), 1)
    with pytest.warns(UserWarning, match="ImageJ"):
        copy("in.tif", "out.png")
    tifffile.imwrite("in.tif", GRAY, ome=True, metadata={"PhysicalSizeX": 0.3})
    with tifffile.TiffFile(copy("in.tif", "out.tif")) as out:
        assert 'PhysicalSizeX="0.3"' in out.ome_metadata
        assert_array_equal(out.asarray(), GRAY)


def test_a_description_is_kept_beside_tifffiles_own():
    tifffile.imwrite("in.tif", GRAY, description="plate 7")
    for name in ("out.tif", "out.png"):
        with Image.open(copy("in.tif", name)) as out:
            assert out.getexif()[TAG.ImageDescription] == "plate 7"


def test_what_no_output_holds_is_named():
    tifffile.imwrite("in.tif", GRAY, metadata={"unit": "um"})
    with pytest.warns(UserWarning, match="tifffile's notes"):
        copy("in.tif", "out.tif")
    PHOTO.save("in.jpg", "MPO", save_all=True, append_images=[PHOTO.reduce(4).convert("L")])
    with pytest.warns(UserWarning, match="HDR gain map"):
        copy("in.jpg", "out.jpg")
    tifffile.imwrite("in.tif", GRAY, extratags=[(65001, "s", 0, "a maker's notes")])
    with pytest.warns(UserWarning, match="65001"):
        copy("in.tif", "out.tif")
    tifffile.imwrite("in.tif", GRAY, extratags=GEO, bigtiff=True, byteorder=">")
    with pytest.warns(UserWarning, match="unreadable tags"):
        copy("in.tif", "out.tif")
    PHOTO.save("in.png", exif=exif_of({TAG.ImageDescription: "a" * 70_000}))
    with pytest.warns(UserWarning, match="EXIF of more than 64 kB"):
        copy("in.png", "out.jpg")


def test_no_data_sets_no_scale_and_data_does_not_become_it():
    tifffile.imwrite("in.tif", np.int16([[-9999, 50, 200]]), extratags=GEO[-1:])
    assert_allclose(read_image("in.tif"), [[0, 0.25, 1]])
    assert_array_equal(tifffile.imread(copy("in.tif", "out.tif")), [[-9999, 50, 200]])
    tifffile.imwrite("in.tif", np.uint8([[0, 0, 9]]), extratags=[(42113, "s", 0, "0")])
    write_image("out.tif", np.uint8([[0, 7, 0]]), like="in.tif")
    assert_array_equal(tifffile.imread("out.tif"), [[0, 7, 1]])


@pytest.mark.parametrize(
    "space, extra", [("rgb", [0]), ("rgb", [0, 2]), ("rgb", [2, 0]), ("minisblack", [0, 0, 0])]
)
def test_an_infrared_band_is_not_alpha(space, extra):
    extra_bands = [GRAY // 2 if kind == 0 else GRAY for kind in extra[2 * (space != "rgb") :]]
    options = {"photometric": space, "extrasamples": extra, "planarconfig": "contig"}
    tifffile.imwrite("in.tif", np.dstack([RGB, *extra_bands]), **options)
    with tifffile.TiffFile(copy("in.tif", "out.tif")) as out:
        assert out.pages[0].extrasamples == (2,) * (2 in extra) + (0,)
        assert_array_equal(out.asarray(), np.dstack([RGB, *[GRAY] * (2 in extra), GRAY // 2]))
    with pytest.warns(UserWarning, match="extra band"), Image.open(copy("in.tif", "o.png")) as out:
        assert out.mode == ("RGBA" if 2 in extra else "RGB")


@pytest.mark.parametrize(
    "page",
    [
        {"data": RGB[::4, ::4]},
        {"data": RGB[::2, ::2], "subfiletype": 1},
        {"data": GRAY > 99, "subfiletype": 4, "photometric": "mask"},
    ],
)
@pytest.mark.parametrize("note", [None, {}])
def test_a_thumbnail_or_mask_page_is_passed_over(page, note):
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(RGB, metadata=note)
        tiff.write(**page, metadata=note)
    with pytest.warns(UserWarning, match="thumbnail or mask page"):
        assert_array_equal(tifffile.imread(copy("in.tif", "out.tif")), RGB)


@pytest.mark.parametrize(
    "first, second, name",
    [
        ({"subifds": 1, "subfiletype": 1}, {"photometric": "cfa"}, "camera RAW"),
        ({"extratags": [(50706, "B", 4, b"\1\4\0\0")]}, {}, "camera RAW"),
        ({"subifds": 1, "subfiletype": 1}, {}, "preview"),
        ({"subifds": 1}, {}, "preview"),
        ({}, {}, "preview"),
    ],
)
def test_a_preview_is_never_taken_for_the_photograph(first, second, name):
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(RGB[::2, ::2], metadata=None, **first)
        tiff.write(GRAY.astype("u2"), metadata=None, **second)
    with pytest.raises(ValueError, match=name):
        read_image("in.tif")


@pytest.mark.parametrize("turn, quarters", [(1, 0), (3, 2), (6, -1), (8, 1)])
def test_planar_ycbcr(turn, quarters):
    planes = np.moveaxis(np.asarray(PHOTO.convert("YCbCr")), -1, 0)
    options = {"photometric": "ycbcr", "planarconfig": "separate", "subsampling": (1, 1)}
    tifffile.imwrite("in.tif", planes, extratags=[(274, "H", 1, turn)], **options)
    assert_allclose(read_image("in.tif") * 255, np.rot90(RGB, quarters), atol=3.1)


def test_three_bands_avif_and_jpeg_xl_are_read():
    deep = RGB * np.uint16(257)
    tifffile.imwrite("in.tif", deep, photometric="minisblack", planarconfig="contig")
    assert_allclose(read_image("in.tif") * 255, RGB, atol=1e-4)
    for samples in (RGB, deep, GRAY):
        imagecodecs.imwrite("in.jxl", samples, lossless=True)
        assert_allclose(read_image("in.jxl"), samples / np.iinfo(samples.dtype).max, atol=1e-6)
    PHOTO.save("in.avif", quality=100, subsampling="4:4:4")
    assert_allclose(read_image(copy("in.avif", "out.png")) * 255, RGB, atol=3)
    imagecodecs.imwrite("in.avif", deep >> 6, bitspersample=10)
    with pytest.warns(UserWarning, match="AVIF's depth"):
        assert_allclose(read_image(copy("in.avif", "out.png")) * 255, RGB, atol=3)


@pytest.mark.parametrize(
    "content, name",
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1heic", "HEIC"),
        (b"\0\0\0\x18ftypcrx \0\0\0\1crx isom", "camera RAW"),
        (b"II*\0\x10\0\0\0CR\2\0", "camera RAW"),
        (b"FUJIFILMCCD-RAW ", "camera RAW"),
        (b"8BPS\0\1", "PSD"),
        (imagecodecs.jpeg2k_encode(RGB), "JPEG2000"),
        (imagecodecs.jpegxl_encode(RGB * np.uint16(4), bitspersample=10), "JPEG XL"),
        (bands(9), "9 uint8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_with_a_way_out(tmp_path, content, name):
    (tmp_path / "in").write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.* to .*TIFF") as caught:
        read_image("in")
    assert "damaged" not in str(caught.value)
