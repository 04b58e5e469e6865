"""Decisions from a user's file: orders, portfolio weights, and a backtest of each.

1. `items` reads demand with its costs, and `returns` reads asset returns.
2. A `policy` turns observations into a decision. `order` and `portfolio` apply one to the latest.
   With the `auto` model, `forecast` follows each history along a `timeline`, and its `posteriors`
   take the place of an updated prior. `forecast_rules` does the same for a backtest.
3. `walk_forward` applies policies to each window of the past, and scores them against a baseline.
   `backtest` does so for orders, with its rows and verdict in `order_scores`, and `portfolio` for
   weights.
4. `report` writes a backtest's files, with the `figures`.
"""
