"""From the names in a stored table to their places in the network."""

from typing import Any

import numpy as np
import pandas as pd

from qssp_opt.network.builder import Builder
from qssp_opt.problem.arrays import Ints


def places_of(builder: Builder, table: Any) -> tuple[Ints, Ints]:
    """Each row's satellite, and its two stations as two columns. An unknown name gives -1."""
    stations = pd.Index(builder.stations.ids, dtype=object)
    ends = [stations.get_indexer(table[end].astype(object)) for end in ("station_a", "station_b")]
    satellites = pd.Index(builder.constellation.ids, dtype=object)
    return satellites.get_indexer(table.satellite.astype(object)), np.column_stack(ends)
