"""Each operator's output statistics from those of its inputs, in the families of `algebra/operators/`.

An operator that treats each key by itself is run on the sampled histories. One that follows edges cannot be, and has a
formula. docs/statistics.md explains the whole method.
"""

import importlib
import pkgutil

for _family in pkgutil.iter_modules(__path__, f"{__name__}."):
    importlib.import_module(_family.name)
