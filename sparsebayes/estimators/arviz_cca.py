"""What a CCA adds to ArviZ's groups: its likelihood, which has no term for each sample, and its weights' prior."""

import numpy as np

from ..inference.cca.result import CcaResult
from ..posterior.draws import Group, Variable

_SAMPLE = ("chain", "draw")


def with_densities(groups: dict[str, Group], result: CcaResult, pair_names: np.ndarray) -> dict[str, Group]:
    """Return the groups with ``log_likelihood``, and with the ``prior`` and ``log_prior`` of pairs that have a scale.

    The prior of a ridge pair's weights depends on the data, so its draws and densities were stored by the fit.
    """
    stats, groups = groups["sample_stats"], dict(groups)
    others = dict(stats.variables)
    groups["log_likelihood"] = stats._replace(variables={"likelihood": others.pop("total_log_likelihood")})
    if "rho" in groups["posterior"].variables:
        # This Jacobian puts the density on Fisher's z. Power scaling cannot move a flat density, and Pareto smoothing
        # fails on the few distinct values that the numbers of features leave.
        densities, rho = groups["log_prior"].variables, groups["posterior"].variables["rho"].values
        on_z = Variable(_SAMPLE, densities["rho"].values + np.log1p(-(rho**2)).sum(axis=-1))
        groups["log_prior"] = stats._replace(variables=densities | {"rho": on_z})
    if "weights_log_prior" in others:
        earlier = groups["log_prior"].variables if "log_prior" in groups else {}
        groups["log_prior"] = stats._replace(variables=earlier | {"weights": others.pop("weights_log_prior")})
    groups["sample_stats"] = stats._replace(variables=others)
    if (correlations := result.replay.ridge_prior_correlations) is not None:
        prior = groups.get("prior", Group({}, {"chain": np.arange(1), "draw": np.arange(correlations.shape[1])}, {}))
        count = min(correlations.shape[1], len(prior.coords["draw"]))
        variables = {name: Variable(dims, values[:, :count]) for name, (dims, values) in prior.variables.items()}
        # A dimension must have the same labels in the prior as in the posterior.
        dim = "component" if len(correlations) == len(pair_names) else "ridge_component"
        variables["correlation"] = Variable((*_SAMPLE, dim), correlations.T[None, :count])
        coords = {"draw": np.arange(count), dim: pair_names[result.pair_kinds == "many"]}
        groups["prior"] = Group(variables, prior.coords | coords, stats.attrs)
    return groups


def with_every_estimate(
    groups: dict[str, Group], result: CcaResult, pair_names: np.ndarray, features: np.ndarray
) -> dict[str, Group]:
    """Where some features have no draws, say so, and give every feature's fitted weight in ``constant_data``."""
    posterior = groups["posterior"]
    if (n_drawn := len(posterior.coords["x_feature"]) + len(posterior.coords["y_feature"])) == len(features):
        return groups
    said = f"Only the {n_drawn} most important of {len(features)} features have draws here. The fit uses them all."
    estimates = {
        "x_weights_estimate": Variable(("x_feature", "component"), result.x_weights),
        "y_weights_estimate": Variable(("y_feature", "component"), result.y_weights),
    }
    coords = {"x_feature": features[result.part("X")], "y_feature": features[result.part("Y")], "component": pair_names}
    return groups | {
        "posterior": posterior._replace(attrs=posterior.attrs | {"features": said}),
        "constant_data": Group(estimates, coords, posterior.attrs),
    }
