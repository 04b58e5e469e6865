"""The forecasters that drobas races. Each is fitted on the first three quarters of every series,
and then fed each new day. They are no dependency of drobas, so each is imported when it is run.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from race_data import first_tested
from scipy.special import ndtri

# The critical shares of the two races, and higher ones to set beside a robust order.
SHARES = (0.5, 0.9, 0.94, 0.96)


def auto_ets(table: pd.DataFrame) -> np.ndarray:
    """Normal errors, with the deviation of the residuals in the fitted part."""
    from statsforecast.models import AutoETS

    start, orders = first_tested(table), []
    for series in table.to_numpy(float).T:
        model = AutoETS(season_length=7).fit(series[:start])
        forecasts = model.forward(series, h=1, fitted=True)["fitted"]
        deviation = np.std(series[:start] - forecasts[:start])
        orders.append(forecasts[start:] + deviation * ndtri(SHARES)[:, None])
    return np.stack(orders, axis=-1)


def light_gbm(table: pd.DataFrame) -> np.ndarray:
    """One quantile model over all series, each in units of its own mean, on lags and calendar."""
    import lightgbm

    start, days = first_tested(table), table.index
    units = table[:start].mean().to_numpy()
    scaled = table / units
    past = scaled.shift()
    lagged = [scaled.shift(lag) for lag in (1, 2, 3, 4, 5, 6, 7, 14, 21, 28)]
    lagged += [past.rolling(length).mean() for length in (7, 28, 91)]
    lagged += [past.rolling(28).std(), sum(scaled.shift(7 * weeks) for weeks in range(1, 9)) / 8]
    calendar = [part.to_numpy()[:, None] for part in (days.day_of_week, days.day, days.dayofyear)]
    columns = [frame.to_numpy() for frame in lagged] + calendar + [units]
    features = np.stack(np.broadcast_arrays(*columns), axis=-1)
    known, tested = (part.reshape(-1, len(columns)) for part in np.split(features, [start]))
    training = lightgbm.Dataset(known, scaled[:start].to_numpy().ravel())
    orders = []
    for share in SHARES:
        settings = {"objective": "quantile", "alpha": share, "num_threads": 1, "verbose": -1}
        orders.append(lightgbm.train(settings, training).predict(tested).reshape(-1, len(units)))
    return np.array(orders) * units


PEERS = {"AutoETS": auto_ets, "LightGBM": light_gbm}


def cached_orders(peer: str, name: str, table: pd.DataFrame, cache: Path) -> np.ndarray:
    """The orders for each share, tested day and series."""
    path = cache / f"{peer}-{name}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, PEERS[peer](table).clip(0))
    return np.load(path)
