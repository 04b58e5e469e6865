from drobas.methods import METHODS
from drobas.reporting.style import as_png, method_colour, method_marker, new_figure


def test_every_method_can_be_drawn_and_told_apart():
    names = [*METHODS, "a new method"]
    figure = new_figure(1, 1)
    axes = figure.subplots()
    for name in names:
        axes.plot([0], color=method_colour(name), marker=method_marker(name))
    as_png(figure)
    assert len({line.get_color() for line in axes.lines}) == len(names)
    assert len({line.get_marker() for line in axes.lines}) == len(names)
