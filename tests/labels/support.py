"""Small series, and following the code that a message suggests."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import align_lagged, read_field


def series(stamps, name="time", **attrs):
    """The numbers 0, 1, ... on the given stamps."""
    return xr.DataArray(np.arange(len(stamps), dtype=float), {name: (name, stamps, attrs)}, name)


def remedied(data):
    """`data` after the last chain of calls that its refusal suggests."""
    with pytest.raises(InputError) as refusal:
        read_field(data)
    code = re.findall(r" (\.[a-z_]+\(\S*(?:[,:] \S+)*\))\.", str(refusal.value))[-1]
    return eval(f"data{code}", {"data": data, "pd": pd})


def align_covariates(covariates, time):
    """Names, values of shape (covariate, step) and units, without lags."""
    names, lagged, units = align_lagged(covariates, time, None)
    return names, np.reshape(lagged, (len(names), time.n_steps)), units
