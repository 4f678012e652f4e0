"""Helpers for reading what a figure shows."""

import numpy as np
import pandas as pd


def titles(figure):
    return [axes.get_title().replace("\u00a0", " ") for axes in figure.axes]


def notes(figure):
    return figure.get_suptitle().replace("\n", " ")


def full_grid(**keys):
    return pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)


def replicates(results, name):
    """A row for each replicate of each setting and selector, with null as 0."""
    return results[name].reset_index("setting").to_dataframe().reset_index().fillna({"cap": 0})


def bounds(collection):
    """The lower and upper ends of a band or of bars, from left to right."""
    points = np.concatenate([path.vertices for path in collection.get_paths()])
    by_x = pd.Series(points[:, 1]).groupby(points[:, 0])
    return by_x.min().to_numpy(), by_x.max().to_numpy()
