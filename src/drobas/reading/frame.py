"""A user's DataFrame as a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from drobas.reading.table import Table


def read_frame(frame: pd.DataFrame) -> Table:
    """The frame's columns, after those levels of its index that say more than a row's place."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = [
        ("index" if level.name is None else level.name, level)
        for level in levels
        if (level.name is not None or index.nlevels > 1 or level.dtype.kind not in "iu")
        and (level.name is None or level.name not in frame.columns)
    ]
    columns += frame.items()
    codes = np.empty((len(columns), len(frame)), dtype=np.int32)
    pools = [np.empty(0, dtype=object)]
    pooled = 0
    for at, (_, values) in enumerate(columns):
        column_codes, pool = pd.factorize(values)
        codes[at] = np.where(column_codes < 0, -1, column_codes + pooled)
        pools.append(_as_objects(pool))
        pooled += len(pool)
    table = Table.from_codes(np.concatenate(pools), codes)
    return replace(table, names=[_name(name) for name, _ in columns])


def _as_objects(values: pd.Index) -> np.ndarray:
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        # Local time as text, made in bulk: a Timestamp for each order line is slow.
        local = values.tz_localize(None).to_numpy()
        return np.datetime_as_string(local, unit="auto").astype(object)
    return values.to_numpy(dtype=object)


def _name(label: object) -> str:
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label).strip()
