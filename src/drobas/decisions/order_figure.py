"""A figure of each item's order against its history."""

import math

import pandas as pd
from matplotlib.figure import Figure

from drobas.decisions.time_axis import label_time
from drobas.reading import Histories
from drobas.reporting.style import PALETTE, new_figure, tidy
from drobas.reporting.text import plot_safe

MOST_PANELS = 12
_PANELS_ACROSS = 3
_LONGEST_TITLE = 36


def order_figure(orders: pd.DataFrame, histories: Histories) -> Figure:
    """A panel for each of the first solved items."""
    solved = orders.dropna(subset="order")
    drawn = solved.head(MOST_PANELS)
    across = min(len(drawn), _PANELS_ACROSS)
    down = math.ceil(len(drawn) / across)
    figure = new_figure(max(4.2 * across, 7), 2.7 * down + 0.8)
    for panel, row in enumerate(drawn.itertuples(), start=1):
        axes = figure.add_subplot(down, across, panel)
        periods = histories.periods[slice(*histories.offsets[row.Index : row.Index + 2])]
        times = histories.calendar[periods]
        demand, line = histories.series(row.Index), ".-" if row.n <= 100 else "-"
        axes.plot(times, demand, line, color=PALETTE[0], linewidth=0.8, label="demand")
        axes.axhline(row.order, color=PALETTE[1], linewidth=2, label="order")
        name = row.item if len(row.item) <= _LONGEST_TITLE else row.item[:_LONGEST_TITLE] + "…"
        numbers = f"order {row.order:,.2f}, worst-case cost {row.worst_case_cost:,.2f}"
        axes.set_title(f"{plot_safe(name)}\n{numbers}", fontsize=10)
        label_time(axes, times)
        tidy(axes)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    if len(solved) > len(drawn):
        figure.suptitle(f"The first {len(drawn)} of {len(solved):,} items")
    return figure
