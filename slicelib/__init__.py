"""Convolutional dictionary learning via local processing (Papyan, Romano, Sulam, Elad, 2017)."""

from slicelib import moved, plot, reference  # noqa: F401
from slicelib.applications.contrast import normalize_contrast
from slicelib.applications.enhancement import enhance
from slicelib.applications.inpainting import inpaint
from slicelib.applications.separation import Separation, separate
from slicelib.coding import encode, lam_max, pool
from slicelib.estimator import ConvDictionaryLearning, load
from slicelib.files.reading import read_image
from slicelib.files.writing import write_image
from slicelib.model.code import Code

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
    "pool",
    "read_image",
    "reference",
    "separate",
    "write_image",
]
