"""The primitives of each representation, over which most methods are written once."""

from evograph.engines.base import Engine
from evograph.physical_ops.dataset import INDEXED, Dataset
from evograph.physical_ops.layouts.base import Layout
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.layouts.rg import Snapshots
from evograph.physical_ops.layouts.ve import Periods


def layout_of(representation: str, engine: Engine, data: Dataset) -> Layout:
    if representation in INDEXED:
        return Indexed(engine, data)
    return {"VE": Periods, "RG": Snapshots}[representation](engine)
