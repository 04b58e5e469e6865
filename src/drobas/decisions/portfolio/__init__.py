"""Portfolio weights from a file of returns or prices, and their backtest."""
