"""Recognising drobas's files by how they begin, in folders that have no record.

Version 1.0.0 kept no record of what it wrote, and a rerun into its folders must still work. These
patterns describe that version's files, so they do not change when a report does.
"""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path

_OPENING_BYTES = 4096

# 8-bit RGBA at 120 dots per inch, without the label that Matplotlib and other programs add.
_FIGURE = (
    rb"\x89PNG\r\n\x1a\n\0\0\0\rIHDR(?P<width>.{4}).{4}\x08\x06\0\0\0.{4}"
    rb"\0\0\0\tpHYs\0\0\x12t\0\0\x12t\x01.{8}IDAT"
)
_ORDER_PLOT_WIDTHS = (840, 1008, 1512)
_PAGE = rb"<!doctype html>.*<title>%b</title>\s+<style>\s+body \{ font: 16px/1\.5 system-ui"
_STUDY_SUMMARY = rb"law,model,problem,n,m,method,samples,backend,epsilon,optimal,inaccurate,"

_FILES = {
    "study": {
        "summary.csv": _STUDY_SUMMARY,
        "report.md": rb"# [^\n]*\s+[\d,]+ data sets for each setting\. [\d,]+ solves: ",
        "frontier-*.png": _FIGURE,
    },
    "reproduce": {
        "summary.csv": _STUDY_SUMMARY,
        "dominance.csv": rb"law,samples,rival,rival_samples,points,dominated,",
        "report.md": rb"# Reproduction of the DRO-BAS newsvendor study\s+Dellaporta, ",
        "normal.png": _FIGURE,
        "truncated-normal.png": _FIGURE,
        "variants.png": _FIGURE,
    },
    "backtest": {
        "summary.csv": rb"method,confidence,epsilon,decisions,mean,mean_low,mean_high,",
        "items.csv": rb"item,method,confidence,epsilon,decisions,mean,deviation,p99,",
        "frontier.png": _FIGURE,
        "report.html": _PAGE % b"Backtest of orders",
    },
    "portfolio": {
        "summary.csv": rb"method,epsilon,chosen,periods,mean,mean_low,mean_high,",
        "returns.csv": rb"period,equal-weights[,\r\n]",
        "frontier.png": _FIGURE,
        "report.html": _PAGE % b"Backtest of portfolio weights",
    },
    "compare": {
        "rows.csv": rb"format_version,suite,case,samples,dimension,radius,backend,",
        "machine.json": rb'\{\s+"Date": .*"Versions": "Python [^"]*drobas ',
        "report.md": rb"# Solver comparison\s.*The backends take turns, round after round\.",
        "report.html": _PAGE % b"Solver comparison",
        "profile.png": _FIGURE,
        "accuracy-against-time.png": _FIGURE,
        "time-against-?.png": _FIGURE,
    },
}


def command_that_writes(names: Collection[str]) -> str:
    """The command whose report has the most of these files. A lone summary.csv is a study's."""

    def shared(command: str) -> int:
        return sum(fnmatchcase(name, known) for name in names for known in _FILES[command])

    return max(_FILES, key=shared)


def authors(file: Path) -> list[str]:
    """The commands that write a file of this name which begins as this one does."""
    start = opening(file)
    return [
        command
        for command, patterns in _FILES.items()
        for name, pattern in patterns.items()
        if fnmatchcase(file.name, name) and re.match(pattern, start, re.DOTALL)
    ]


def is_order_plot(start: bytes) -> bool:
    figure = re.match(_FIGURE, start, re.DOTALL)
    return figure is not None and int.from_bytes(figure["width"]) in _ORDER_PLOT_WIDTHS


def opening(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_OPENING_BYTES)
