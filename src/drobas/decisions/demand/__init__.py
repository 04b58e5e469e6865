"""What `order` and `backtest` share: items with their costs, the prior, and signs of misfit."""
