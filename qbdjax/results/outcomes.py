"""How the outcomes of a report's intervals add up."""

import numpy as np
import xarray as xr


def calls_behind(result: xr.Dataset, measure: str) -> np.ndarray:
    """The calls that each interval's ``measure`` is a mean over, in a fit or a prediction."""
    offered, rule = result["offered"].values, result.attrs.get("service_level_rule")
    if measure != "asa" and (measure, rule) != ("service_level", "answered"):
        return offered
    lost = np.zeros(len(offered))
    for name in ("fitted_abandoned", "predicted_abandoned", "observed_abandoned"):
        if name in result:
            lost = np.where(np.isnan(result[name].values), lost, result[name].values)
    return np.maximum(offered - lost, 1e-9 * offered)
