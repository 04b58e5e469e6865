"""Writes the example files beside this script. All numbers are made up."""

from pathlib import Path

import numpy as np
import pandas as pd

# Mean daily demand, holding cost and backorder cost.
PRODUCTS = {
    "baguette": (60, 0.4, 1.1),
    "croissant": (95, 0.3, 0.9),
    "rye loaf": (24, 0.9, 1.6),
    "cheesecake": (9, 1.5, 4.0),
}
WEEKDAY_FACTORS = np.array([0.9, 0.9, 0.95, 1.0, 1.1, 1.25, 0.9])
SHOP_FACTORS = np.array([0.7, 0.7, 0.8, 0.9, 1.2, 1.9, 0.0])
# Mean weekly return, exposure to the market, and the deviation of the asset's own noise.
ASSETS = {
    "bonds": (0.0006, 0.1, 0.006),
    "utilities": (0.0012, 0.5, 0.014),
    "retail": (0.0016, 0.9, 0.018),
    "energy": (0.0018, 1.0, 0.028),
    "software": (0.0028, 1.4, 0.026),
    "gold": (0.0008, -0.1, 0.020),
}


def demand(rng: np.random.Generator) -> pd.DataFrame:
    """Negative binomial counts with a weekly pattern."""
    days = pd.date_range("2024-01-01", periods=140)
    means = np.outer(WEEKDAY_FACTORS[days.day_of_week], [mean for mean, *_ in PRODUCTS.values()])
    counts = rng.poisson(rng.gamma(25, means / 25))
    wide = pd.DataFrame(counts, days.rename("date"), pd.Index(PRODUCTS, name="product"))
    return wide.stack().to_frame("quantity")


def costs() -> pd.DataFrame:
    pairs = [pair for _, *pair in PRODUCTS.values()]
    return pd.DataFrame(pairs, pd.Index(PRODUCTS, name="product"), ["holding", "backorder"])


def returns(rng: np.random.Generator) -> pd.DataFrame:
    """One heavy-tailed market factor, and normal noise for each asset."""
    weeks = pd.date_range("2020-01-03", periods=208, freq="7D", name="date")
    means, exposures, deviations = np.array(list(ASSETS.values())).T
    market = 0.015 * rng.standard_t(5, (len(weeks), 1))
    noise = rng.normal(0, deviations, (len(weeks), len(ASSETS)))
    return pd.DataFrame(means + exposures * market + noise, weeks, list(ASSETS)).round(4)


def sales(rng: np.random.Generator) -> pd.DataFrame:
    """A shop that is busy on Saturdays and closed on Sundays. One item grows, and one is rare."""
    days = pd.date_range("2024-01-01", periods=180, name="date")
    weekly = SHOP_FACTORS[days.day_of_week]
    means = {
        "bagel": 60 * weekly,
        "cold brew": 12 * weekly * np.exp(np.arange(len(days)) / 120),
        "wedding cake": 0.2 * weekly,
    }
    counts = {
        name: rng.poisson(mean * rng.gamma(100, 0.01, len(days))) for name, mean in means.items()
    }
    return pd.DataFrame(counts, days)[weekly > 0]


def promotions(rng: np.random.Generator) -> pd.DataFrame:
    """A promotion lifts demand by 70%. The final row plans one, and has no demand yet."""
    days = pd.date_range("2024-01-01", periods=121, name="date")
    is_promoted = np.append(rng.random(len(days) - 1) < 0.15, True)
    counts = rng.poisson(40 * WEEKDAY_FACTORS[days.day_of_week] * np.where(is_promoted, 1.7, 1))
    quantities = pd.array([*counts[:-1], None], dtype="Int64")
    return pd.DataFrame({"quantity": quantities, "promotion": is_promoted.astype(int)}, days)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    tables = {"demand": demand(generator), "costs": costs(), "returns": returns(generator)}
    tables |= {"sales": sales(generator), "promotions": promotions(generator)}
    for name, table in tables.items():
        table.to_csv(Path(__file__).with_name(f"{name}.csv"), lineterminator="\n")
