"""`drobas order` and `backtest` as whole processes, on a generated year of daily sales."""

from pathlib import Path

import numpy as np

import drobas

from .measuring import WholeRun, require, run_python, unit
from .workloads import exact_call

DAYS = 365


def _write_sales(path: Path, items: int) -> None:
    """A day at a time: a child process starts with its parent's peak memory."""
    import pyarrow as pa
    from pyarrow import csv

    rng = np.random.default_rng(0)
    names, means = (
        pa.array([f"SKU-{item:06}" for item in range(items)]),
        rng.uniform(20, 200, items),
    )
    schema = pa.schema({"date": pa.date32(), "item": pa.string(), "quantity": pa.int64()})
    with csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_style="none")) as file:
        for day in np.datetime64("2025-01-01") + np.arange(DAYS):
            file.write(pa.table([np.full(items, day), names, rng.poisson(means)], schema=schema))


class Order(WholeRun):
    """Three items make the small file."""

    param_names = ("items",)
    params = ((3, 10_000, 100_000),)
    small = (("items", 3),)

    def setup(self, items: int) -> None:
        super().setup()
        _write_sales(self.folder / "sales.csv", items)
        exact_call("normal")()

    def _arguments(self) -> tuple[object, ...]:
        return ("order",)

    def _run(self) -> int:
        layout = ("--column", "quantity", "--by", "item", "--date", "date")
        flags = ("--holding", 3, "--backorder", 8, "--format", "csv", *layout)
        return run_python("-m", "drobas", *self._arguments(), self.folder / "sales.csv", *flags)

    def time_process(self, items: int) -> None:
        self._run()

    @unit("bytes")
    def track_peak_memory(self, items: int) -> int:
        return self._run()


class AutoOrder(Order):
    """With the model that forecasts."""

    def setup(self, items: int) -> None:
        require("NormalRegression")  # It came with the auto model.
        super().setup(items)
        # The kernels are compiled before the clock starts.
        _write_sales(warm := self.folder / "warm.csv", 1)
        drobas.backtest(warm, holding=3, backorder=8, model="auto", confidence=0, window=360)

    def _arguments(self) -> tuple[object, ...]:
        return ("order", "--model", "auto")


class AutoBacktest(AutoOrder):
    """At the seven default confidences, with its page and rows."""

    def _arguments(self) -> tuple[object, ...]:
        return ("backtest", "--model", "auto", "--out", self.folder / "backtest")
