"""Races `--model auto` against statsforecast and LightGBM, and prints the tables as Markdown.

    python benchmarks/forecast_race.py FOLDER

FOLDER holds the files that results/forecasts/README.md names. The peers are needed only for orders
that are not yet in the cache.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from race_data import car_parts, daily_tables, first_tested
from race_peers import PEERS, SHARES, cached_orders
from scipy import stats

import drobas

COSTS = ((1, 9), (5, 5))
AUTO, ROBUST = "`auto`, confidence 0", "`auto`, confidence 0.9"
WEEKDAY_FACTORS = np.array([0.7, 0.7, 0.8, 0.9, 1.2, 1.8, 0.9])


def our_orders(table: pd.DataFrame, start: int, **options: object) -> dict[str, np.ndarray]:
    """For each rule of a backtest, the orders from row `start` on, in the table's shape."""
    tested = table.index[start:]
    rows = drobas.backtest(table, per="decision", **{"window": start, **options})
    rows = rows[rows["period"] >= tested[0]].fillna({"confidence": -1})
    return {
        method if confidence < 0 else f"{method} {confidence:g}": rule.pivot(
            index="period", columns="item", values="order"
        )[table.columns].to_numpy()
        for (method, confidence), rule in rows.groupby(["method", "confidence"])
    }


def race(name: str, table: pd.DataFrame, costs: tuple[int, int], cache: Path) -> dict:
    """Each rule's cost on each tested day and series."""
    start, (holding, backorder) = first_tested(table), costs
    share, terms = backorder / sum(costs), {"holding": holding, "backorder": backorder}
    auto = our_orders(table, start, model="auto", confidence=[0, 0.9], **terms)
    plain = our_orders(table, start, window=20, confidence=0, **terms)
    orders = {
        "fixed": np.quantile(table[:start], share, axis=0),
        "the default model on 20 days, confidence 0": plain["dro-bas 0"],
        "the same weekday's quantile": auto["weekday-quantile"],
    }
    for peer in PEERS:
        for level, own in zip(SHARES, cached_orders(peer, name, table, cache), strict=True):
            if level == share:
                orders[peer] = own
            elif level > share > 0.5:
                orders[f"{peer} at the {level:g} quantile"] = own
    orders |= {AUTO: auto["dro-bas 0"], ROBUST: auto["dro-bas 0.9"]}
    for level in (level for level in SHARES if level > share > 0.5):
        higher = {"holding": 1 - level, "backorder": level}
        raised = our_orders(table, start, model="auto", confidence=0, **higher)
        orders[f"{AUTO}, at the {level:g} quantile"] = raised["dro-bas 0"]
    problem = drobas.Newsvendor(holding, backorder)
    return {rule: problem.cost(x, table[start:].to_numpy()) for rule, x in orders.items()}


def score(costs: dict, rule: str) -> str:
    """1 - cost / the cost of the fixed quantile, as a mean over the series where that has any."""
    own, fixed = costs[rule].mean(axis=0), costs["fixed"].mean(axis=0)
    return f"{np.mean(1 - own[fixed > 0] / fixed[fixed > 0]):.3f}"


def steadiness(costs: dict, rule: str) -> str:
    """The mean, deviation and 99th percentile of all costs, each series' in units of its own."""
    units = costs["fixed"].mean(axis=0)
    scaled = costs[rule][:, units > 0] / units[units > 0]
    return f"{scaled.mean():.3f} / {scaled.std():.3f} / {np.quantile(scaled, 0.99):.2f}"


def sparse_costs(parts: pd.DataFrame) -> Iterator[tuple[str, str]]:
    start, terms = first_tested(parts), {"holding": 1, "backorder": 9}
    auto = our_orders(parts, start, model="auto", confidence=[0, 0.9], **terms)
    orders = {"the sample quantile": auto["sample-quantile"]}
    for method in ("dro-bas", "empirical"):
        rules = our_orders(parts, start, method=method, confidence=0.9, **terms)
        orders[f"`{method}` on {start} months, confidence 0.9"] = rules[f"{method} 0.9"]
    orders |= {AUTO: auto["dro-bas 0"], ROBUST: auto["dro-bas 0.9"]}
    for rule, x in orders.items():
        yield rule, f"{drobas.Newsvendor(1, 9).cost(x, parts[start:].to_numpy()).mean():.3f}"


def simulated_ratios(level: float, costs: tuple[int, int]) -> Iterator[str]:
    """On flat, weekly, growing, jumping and rare demand: our cost over that of knowing the law."""
    days, rng = np.arange(365), np.random.default_rng(1)
    flat, weekly = np.full(365, level), level * WEEKDAY_FACTORS[days % 7]
    jumping = weekly * np.where(days // 120 == 1, 2, 1)
    index, problem = (
        pd.date_range("2025-01-06", periods=365, name="date"),
        drobas.Newsvendor(*costs),
    )
    for means in (flat, weekly, weekly * (1 + days / 90), jumping, flat / 100):
        counts = rng.poisson(means[:, None], (365, 50))
        table = pd.DataFrame(counts, index).add_prefix("item ")
        terms = {"holding": costs[0], "backorder": costs[1]}
        ours = our_orders(table, 28, model="auto", confidence=0, **terms)["dro-bas 0"]
        knowing = stats.poisson.ppf(costs[1] / sum(costs), means)[28:, None]
        cost, least = (problem.cost(x, counts[28:]).mean() for x in (ours, knowing))
        yield f"{cost / least:.2f}"


def print_table(header: list[str], rows: list) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of the data")
    parser.add_argument("--cache", type=Path, default=Path("out/race"), help="of the peers' orders")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", drobas.DrobasWarning)
    tables = daily_tables(arguments.folder)
    races = {
        (name, costs): race(name, table, costs, arguments.cache)
        for costs in COSTS
        for name, table in tables.items()
    }
    _, *rules = races["M5", COSTS[1]]
    print_table(
        ["rule", *(f"{name} {costs[0]}, {costs[1]}" for name, costs in races)],
        [[rule, *(score(costs, rule) for costs in races.values())] for rule in rules],
    )
    rules = [rule for rule in races["M5", COSTS[0]] if rule.startswith(("`auto`", *PEERS))]
    print_table(
        ["rule", *tables],
        [[rule, *(steadiness(races[name, COSTS[0]], rule) for name in tables)] for rule in rules],
    )
    print_table(["rule", "mean cost"], list(sparse_costs(car_parts(arguments.folder))))
    print_table(
        ["level", "costs", "flat", "weekly", "growing", "jumping", "rare"],
        [
            [str(level), f"{costs[0]}, {costs[1]}", *simulated_ratios(level, costs)]
            for costs in COSTS
            for level in (5, 20, 100)
        ],
    )


if __name__ == "__main__":
    main()
