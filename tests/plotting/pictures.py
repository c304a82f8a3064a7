"""Reading back what a picture shows."""

import numpy as np
from matplotlib.figure import Figure

BAD_MATH = r"$\nothing{$"  # Drawing it raises if it is taken for mathematics.


def drawn(plot, *arguments, size=(11, 7), **keywords):
    ax = Figure(size, layout="constrained").subplots()
    assert plot(*arguments, ax=ax, **keywords) is ax
    ax.figure.draw_without_rendering()
    return ax


def labelled(artists, label):
    return next(each for each in artists if each.get_label() == label)


def spans(ax, label):
    return np.array([[bar.get_x(), bar.get_x() + bar.get_width()] for bar in labelled(ax.containers, label)])


def texts(artists):
    return [each.get_text() for each in artists]


def legend(ax):
    return texts(ax.get_legend().get_texts())
