"""The public demand data of the forecasting race, each as a table with a column for each series.

results/forecasts/README.md says where the files come from. They are not part of this project.
"""

from pathlib import Path

import pandas as pd


def daily_tables(folder: Path) -> dict[str, pd.DataFrame]:
    yaz = pd.read_csv(folder / "yaz_target.csv")
    yaz.index = pd.read_csv(folder / "yaz_data.csv", parse_dates=["date"])["date"]
    bakery = pd.read_csv(folder / "bakery_10stores_long.csv", parse_dates=["date"])
    bakery["item"] = bakery["store"].astype(str) + "-" + bakery["product"].astype(str)
    return {
        "YAZ": yaz,
        "bakery": bakery.pivot(index="date", columns="item", values="demand"),
        "M5": pd.read_csv(folder / "m5_100series.csv.gz", index_col="date", parse_dates=True),
    }


def car_parts(folder: Path) -> pd.DataFrame:
    """The parts with a value in every month."""
    parts = pd.read_csv(folder / "carparts.csv", index_col="Part").dropna().T
    parts.index = pd.to_datetime(parts.index, format="%b-%y").rename("date")
    return parts.rename(columns="part {}".format)


def first_tested(table: pd.DataFrame) -> int:
    """The last quarter of the rows is tested."""
    return len(table) * 3 // 4
