"""Imports leave the garbage collector as they found it."""

import gc

from evograph.engines.importing import without_collections


def test_importing_leaves_frozen_what_the_program_froze():
    gc.freeze()
    try:
        with without_collections():
            assert not gc.isenabled()
        assert gc.isenabled()
        assert gc.get_freeze_count()
    finally:
        gc.unfreeze()
