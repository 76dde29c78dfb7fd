"""Convolutional dictionary learning via local processing (Papyan, Romano, Sulam, Elad, 2017)."""

from slicelib import plot, reference
from slicelib.code import Code
from slicelib.coding import encode, lam_max
from slicelib.contrast import normalize_contrast
from slicelib.estimator import ConvDictionaryLearning, load
from slicelib.images import read_image
from slicelib.inpainting import inpaint
from slicelib.separation import Separation, enhance, separate
from slicelib.writing import write_image

__version__ = "0.1.0"

__all__ = [
    "Code",
    "ConvDictionaryLearning",
    "Separation",
    "encode",
    "inpaint",
    "enhance",
    "lam_max",
    "load",
    "normalize_contrast",
    "plot",
    "read_image",
    "reference",
    "separate",
    "write_image",
]
