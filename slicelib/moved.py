"""Old module names, which programs and pickles may still use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

_HOMES = {
    "canvas": ["model.canvas"],
    "code": ["model.code"],
    "contrast": ["applications.contrast"],
    "images": ["files.reading"],
    "inpainting": ["applications.inpainting"],
    "separation": ["applications.separation", "applications.enhancement"],
    "writing": ["files.writing"],
}

for old, homes in _HOMES.items():
    module = module_from_spec(ModuleSpec(f"slicelib.{old}", None))
    for home in homes:
        names = vars(import_module(f"slicelib.{home}"))
        vars(module).update({name: names[name] for name in names if not name.startswith("_")})
    sys.modules[module.__name__] = module
    setattr(sys.modules["slicelib"], old, module)
