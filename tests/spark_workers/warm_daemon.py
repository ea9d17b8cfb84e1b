"""pyspark's daemon, less three costs that are most of a tiny task's time. Spark runs it as a module."""

import gc
import importlib
import zipimport
from contextlib import suppress

from pyspark import daemon

if __name__ == "__main__":
    # Each new worker would import these by itself.
    for module in ("pandas", "pyarrow.compute", "numba", "evograph.physical_ops.catalog"):
        with suppress(ImportError):
            importlib.import_module(module)
    # Before each task, pyspark reads the index of its own archive again for each package in it.
    zipimport.zipimporter.invalidate_caches = lambda _: None
    # After each, it collects garbage, which would visit all that has been imported.
    gc.freeze()
    daemon.manager()
