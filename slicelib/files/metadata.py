"""Carry what a file says about its pixels from input to output. Pillow reads and encodes it."""

import re
from typing import BinaryIO

import tifffile
from PIL import Image, PngImagePlugin

# A key is an option of Pillow's `save` (str), an EXIF or TIFF tag (int) or a PNG chunk (bytes).
# A key that `_KINDS` lacks is the name of something that no output holds.
Metadata = dict[str | int | bytes, object]
Options = dict[str, object]  # of Pillow's `save`
ORIENTATION, NO_DATA = 274, 42113
_EXIF, _TAGS = "PNG JPEG WEBP", "PNG JPEG WEBP TIFF"
_KINDS: list[tuple[str, str, list[str | int | bytes]]] = [  # name, formats that hold it, keys
    ("the colour profile", _TAGS, ["icc_profile"]),
    ("the resolution", f"{_TAGS} BMP", [282, 283, 296]),
    ("the date", _TAGS, [306]),
    ("the author and copyright", _TAGS, [315, 33432]),
    ("the description", _TAGS, [269, 270, 271, 272, 285, 18246, *range(40091, 40096)]),
    ("EXIF's exposure, date and colour space", _EXIF, [34665]),
    ("the GPS position", _EXIF, [34853]),
    ("XMP", _TAGS, ["xmp"]),
    ("the comment", "JPEG GIF", ["comment"]),
    ("PNG's text and date", "PNG", ["text", b"tIME"]),
    ("gamma and colour tags", "PNG", [b"gAMA", b"cHRM", b"sRGB", b"cICP"]),
    ("gamma and colour tags", _TAGS, [301, 318, 319, 42240]),
    ("the georeferencing", "TIFF", [33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844]),
    ("the extra band", "TIFF", ["bands"]),
    ("the no-data value", "TIFF", [NO_DATA]),
    ("the ImageJ or OME scale", "TIFF", ["description"]),
    ("PNG's scale and HDR levels", "", [b"sCAL", b"pCAL", b"mDCV", b"cLLI"]),
    ("IPTC and Photoshop data", "", ["photoshop", 33723, 34377, 37724]),
    ("the HDR gain map or preview", "", ["mp"]),
]
_KIND_OF = {key: (name, formats) for name, formats, keys in _KINDS for key in keys}


def read_metadata(file: BinaryIO, image: Image.Image | tifffile.TiffPage) -> Metadata:
    """The metadata of an open image, corrected for turning it upright."""
    info = getattr(image, "info", {})
    found: Metadata = {k: v for k, v in info.items() if k in _KIND_OF and not isinstance(v, str)}
    if isinstance(image, PngImagePlugin.PngImageFile):
        texts = image.text.items()  # without XMP and EXIF, which may also come as text
        found["text"] = {k: v for k, v in texts if not re.match("XML:|Raw.*exif|exif$", k)}
        file.seek(8)  # past the signature
        while (chunk := PngImagePlugin.ChunkStream(file).read())[0] != b"IDAT":
            body = file.read(chunk[2] + 4)[:-4]  # without its checksum
            found |= {chunk[0]: body} if chunk[0] in _KIND_OF else {}
    try:
        exif = image.getexif() if isinstance(image, Image.Image) else Image.Exif()
        found[ORIENTATION] = exif.get(ORIENTATION)
        if isinstance(image, tifffile.TiffPage):
            found |= _tiff_metadata(image)
            exif.endian, exif.bigtiff = image.parent.byteorder, image.parent.is_bigtiff
            exif.load_from_fp(file, image.offset)
            found["unreadable tags"] = not exif  # as in a big-endian BigTIFF
        found = _tags(exif) | found
    except Exception:  # Pillow fails on damaged EXIF in many ways, and the pixels are sound
        found["unreadable tags"] = True
    guessed = hasattr(image, "applist") and not info.get("jfif_unit")  # Pillow's 72 for a JPEG
    if isinstance(dpi := info.get("dpi"), tuple) and all(dpi) and not guessed:
        found |= {282: dpi[0], 283: dpi[1], 296: 2}
    if found.get(ORIENTATION) in (5, 6, 7, 8):
        found |= {282: found.get(283), 283: found.get(282)}
    if isinstance(xmp := found.get("xmp"), bytes):
        found["xmp"] = re.sub(rb"(tiff:Orientation(=.|>))[2-8]", rb"\g<1>1", xmp)
        if re.search(rb"hdrgm:|Container:", xmp):  # it points at a picture that we do not write
            found |= {"xmp": None, "XMP": True}
    return {key: value for key, value in found.items() if value}


def _tiff_metadata(page: tifffile.TiffPage) -> Metadata:
    """What a TIFF says beyond its ordinary tags."""
    known = {*_KIND_OF, 34675}  # the profile
    found: Metadata = {t.name: True for t in page.tags if t.code > 2**15 and t.code not in known}
    found |= {"icc_profile": page.iccprofile, "xmp": page.tags.valueof(700)}
    found |= {code: page.tags.valueof(code) for code in (ORIENTATION, NO_DATA)}
    found["the thumbnail or mask page"] = len(page.parent.pages) > 1
    found["tifffile's notes"] = (page.shaped_description or "").count(":") > 1  # besides the shape
    text = page.description != page.shaped_description and page.description.encode()
    found |= {270: None, "description" if page.is_imagej or page.is_ome else 270: text}
    return found | dict.fromkeys([282, 283, 296] if page.resolution == (1, 1) else [])  # unknown


def _tags(exif: Image.Exif) -> Metadata:
    """The tags that describe the picture rather than its storage."""
    tags = {k: exif.get_ifd(k) if k in (34665, 34853) else exif[k] for k in exif if k in _KIND_OF}
    if 40965 in tags.get(34665, ()):  # where Adobe RGB is declared
        tags[34665][40965] = exif.get_ifd(40965)
    for group in (tags, tags.get(34665, {})):  # or Pillow would write "?" for "©" and "é"
        texts = {k: v for k, v in group.items() if isinstance(v, str) and not v.isascii()}
        group.update({k: v.encode("latin-1") for k, v in texts.items()})
    (trial := Image.Exif()).update(tags)
    trial.tobytes()  # if they cannot be written, fail now and not after the long work
    return dict(tags.items())


def save_options(metadata: Metadata, kind: str) -> tuple[Options, list[str]]:
    """The options for Pillow to save a format with, and the names of what it cannot hold."""
    options, exif, chunks, lost = Options(), Image.Exif(), PngImagePlugin.PngInfo(), []
    for key, value in metadata.items():
        name, formats = _KIND_OF.get(key, (str(key), ""))
        if kind not in formats:
            lost.append(name)
        elif isinstance(key, int):
            exif[key] = value
        elif isinstance(key, bytes) and isinstance(value, bytes):
            chunks.add(key, value)
        elif isinstance(value, dict):
            for keyword, text in value.items():
                chunks.add_text(keyword, text)
        else:
            options[str(key)] = value
    if isinstance(xmp := options.get("xmp"), bytes):
        chunks.add_itxt("XML:com.adobe.xmp", xmp)
        exif.update({700: xmp} if kind == "TIFF" else {})
    per_inch = {2: 1, 3: 2.54}.get(exif.get(296, 2), 0)  # the unit is the inch, the cm, or none
    dpi = [per_inch * float(exif.get(tag, 0)) for tag in (282, 283)]
    if kind != "TIFF" and all(1 <= value < 2**16 for value in dpi):
        options["dpi"] = dpi
    options |= {"exif": exif if kind == "TIFF" else exif.tobytes() * bool(exif), "pnginfo": chunks}
    for key in ("exif", "xmp", "comment"):
        if kind == "JPEG" and isinstance(value := options.get(key), bytes) and len(value) > 65_500:
            lost.append(f"{key.upper()} of more than 64 kB")
            del options[key]
    return options, list(dict.fromkeys(lost))
