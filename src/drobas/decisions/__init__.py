"""The paper's study, backtests and the solver comparison: each yields rows."""
