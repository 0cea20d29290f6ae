"""The prepared model, in the units and the arrays that the compiled sampler takes."""

from typing import NamedTuple

import numpy as np

from ...data.matrix.basis import check_residual_variance
from ...models.likelihoods.base import Augmentation
from ...models.outcome_prior import OutcomePrior
from .prepare import Prepared


class Regression(NamedTuple):
    """The normal regression of the latent response on the rotated design, as the collapsed moves need it."""

    columns: np.ndarray  # (p, rank)
    background_variance: np.ndarray  # (rank,): what a background of size one adds along each direction
    baseline_variance: np.ndarray  # (n_baseline,): likewise for the baseline, and infinite if its prior is flat
    prior_odds: np.ndarray  # (p,): zero for a feature that cannot have a large effect
    rate_total: float  # b + p, for the inclusion rate's Beta(1, b) prior
    df: int  # the residual degrees of freedom of each score
    max_active: int
    prior: OutcomePrior


class LatentRows(NamedTuple):
    """The rows whose latent response is drawn. The arrays are empty if the response is observed."""

    basis: np.ndarray  # (rows, rank)
    n_copies: np.ndarray  # at the first of a sample's rows, their number, and zero at the others
    # The likelihood's latent response is ``center + unit`` times the sampler's.
    center: float
    unit: float
    is_scale_free: bool


class Target(NamedTuple):
    regression: Regression
    rows: LatentRows
    augmentation: Augmentation | None
    latent: np.ndarray  # (rows, n_scores): the response, or its first value, in the sampler's units and weighted
    basis: np.ndarray  # (rows, rank)
    feature_order: np.ndarray  # which does not depend on the order of the data's columns


def make_target(prepared: Prepared) -> Target:
    likelihood, arguments, rows, y, design = prepared
    prior, (n, rank), root_weight = arguments.prior(likelihood), design.basis.shape, rows.root_weight
    df = round(rows.total_weight) - design.n_baseline * prior.has_flat_baseline
    regression = Regression(
        columns=design.columns,
        background_variance=design.eigenvalues / max(design.n_usable, 1),
        baseline_variance=np.full(design.n_baseline, n * prior.baseline_scale**2),
        prior_odds=arguments.prior_odds,
        rate_total=prior.rate_concentrations(design.n_usable)[1] + design.n_usable,
        df=df,
        max_active=arguments.max_effects,
        prior=OutcomePrior._make(map(float, prior)),
    )
    latent = (likelihood.initial_latent(y) - likelihood.center) * root_weight[:, None]
    baseline = design.basis[:, : design.n_baseline]
    residual, unit = latent - baseline @ (baseline.T @ latent), 1.0
    if not likelihood.is_scale_free:
        check_residual_variance(y, residual[:, 0], "covariates", root_weight)
        unit = float(np.sqrt(np.sum(residual**2) / df))
    order = np.argsort(design.columns @ (residual @ np.cos(np.arange(latent.shape[1])) @ design.basis), kind="stable")
    augmentation = likelihood.augmentation(y, rows.fraction)
    basis = np.empty((0, rank)) if augmentation is None else np.ascontiguousarray(design.basis)
    n_copies = np.empty(0, dtype=int) if augmentation is None else _count_copies(basis, y)
    latent_rows = LatentRows(basis, n_copies, float(likelihood.center), unit, likelihood.is_scale_free)
    return Target(regression, latent_rows, augmentation, latent / unit, design.basis, order)


def _count_copies(basis: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return ``LatentRows.n_copies``, by which a repeated sample is left out together with its copies.

    With many more distinct rows than directions, equal rows arise by chance, and each counts as a sample of its own.
    """
    key, n_copies = basis @ np.cos(np.arange(basis.shape[1])), np.zeros(len(y), dtype=int)
    starts = np.flatnonzero(np.append(True, (np.abs(np.diff(key)) > 1e-9) | (np.diff(y) != 0)))
    n_copies[starts] = np.diff(starts, append=len(y))
    return n_copies if len(starts) <= 1.5 * basis.shape[1] and basis.shape[1] > 10 else np.ones_like(n_copies)
