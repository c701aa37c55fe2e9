"""What a figure shows."""

import numpy as np


def color_at(ax, x, y):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return image[len(image) - 1 - int(row), int(column)] / 255


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
