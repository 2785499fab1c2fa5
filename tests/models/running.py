"""Runs a model over named columns."""

import numpy as np

from driftline.models.registry import read_settings


def feed(table, times, **columns):
    settings = read_settings(table)
    model = settings.build()
    model.update_many(
        np.asarray(times, float), np.column_stack([columns[name] for name in settings.signals])
    )
    return model


def values(model):
    return {name: estimate.value for name, estimate in model.report().estimates.items()}
