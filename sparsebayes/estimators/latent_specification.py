"""The public model function of a fitted PCA or factor analysis, with the arguments under which it was fitted."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..inference.factor import target as factor_target
from ..inference.factor.problem import Options as FactorOptions
from ..inference.factor.result import FactorResult
from ..inference.latent.result import LatentResult, NewSamples
from ..inference.latent.slabs import SLABS
from ..inference.pca import prepare as pca_prepare
from ..inference.pca.problem import Options as PcaOptions
from ..inference.pca.result import PcaResult
from ..models.factor import factor_analysis
from ..models.factor_priors import LHalfPrior, ShrinkagePrior, make_shrinkage_prior, rate_prior
from ..models.guides.fitted_latent import BlockFit
from ..models.latent_table import Block, Table
from ..models.spiked import continuous_spiked_covariance, spiked_covariance

if TYPE_CHECKING:
    from .inputs import Inputs


class Specification(NamedTuple):
    """A fit's model. Its features' means and the covariates' effects are held at their estimates."""

    result: LatentResult
    function: Callable[..., None]
    prior: dict[str, Any]  # the function's arguments that set the prior and the form of its sites
    features: dict[str, Any]  # those that describe the features: ``scale``, ``constant``, ``binary`` and ``views``

    @classmethod
    def of(cls, result: LatentResult, inputs: "Inputs", options: PcaOptions | FactorOptions) -> "Specification | None":
        """Return the model of a fit with these options, or ``None`` if a saved fit does not record its prior."""
        scaling, is_binary = result.scaling, result.scaling.varying & ~result.has_noise
        features: dict[str, Any] = {"scale": np.where(is_binary, 1.0, scaling.scale * result.unit)}
        features["constant"] = scaling.constant_features
        if is_binary.any():
            features["binary"] = is_binary
        if inputs.views is not None:
            features["views"] = {name: columns for name, (columns, _) in inputs.by_view().items()}
        if isinstance(result, FactorResult):
            assert isinstance(options, FactorOptions)
            return cls(result, factor_analysis, _factor_prior(result, options), features)
        assert isinstance(result, PcaResult) and isinstance(options, PcaOptions)
        if result.kind != "point":
            return cls(result, spiked_covariance, _spiked_prior(result, options), features)
        if result.spike_rate is None:
            return None
        return cls(result, continuous_spiked_covariance, _continuous_prior(result, options), features)

    def arguments(self, n_components: int, n_samples: int, covariates: np.ndarray | None) -> dict[str, Any]:
        """Return all the function's arguments but ``X``. Without ``covariates``, those are at their means."""
        scaling = self.result.scaling
        known = scaling.adjustment.covariate_mean if covariates is None else covariates
        mean = np.array(scaling.expected(NewSamples(None, False, known)))
        if isinstance(self.result, FactorResult) and (binary := self.result.logistic.binary_features) is not None:
            mean[..., binary] = self.result.logistic.offsets(known)
        data = {"n_components": n_components, "shape": (n_samples, len(scaling.mean)), "mean": mean}
        return data | self.features | self.prior

    @property
    def blocks(self) -> list[Block]:
        """The blocks of features into which the function divides the table."""
        return Table.of(shape=(1, len(self.result.scaling.mean)), **self.features).blocks

    @property
    def shrinkage(self) -> ShrinkagePrior | None:
        """The continuous prior of a factor model, or ``None`` under a spike and slab."""
        given = self.prior.get("shrinkage_prior")
        return None if given is None else make_shrinkage_prior(self.prior["prior"], given)

    @property
    def shared(self) -> bool:
        """Whether all of a feature's loadings are zero together."""
        return self.result.shared

    @property
    def loading_units(self) -> np.ndarray:
        """What takes each feature's ``scaled_loadings`` to the units of ``loadings_``, (p,)."""
        units = self.features["scale"].copy()
        if isinstance(self.result, FactorResult) and (binary := self.result.logistic.binary_features) is not None:
            units[binary] = 1 / np.maximum(self.result.log_odds_per_unit[:, 0], 1e-3)
        return units

    def rate_prior(self, block: Block) -> tuple[float, float]:
        """Return the concentrations of the beta prior on a block's inclusion rates."""
        n_varying = int(self.result.scaling.varying.sum())
        if self.function is continuous_spiked_covariance:
            return 1.0, n_varying + 1.0
        return rate_prior(len(block.columns), self.prior.get("expected_loadings"), n_varying)

    @property
    def learns_slab_variance(self) -> bool:
        """Whether the function has the site ``slab_variance``."""
        if self.function is factor_analysis:
            return self.shrinkage is None and self.prior["slab_variance"] is None
        return isinstance(self.prior.get("slab_variance"), str)

    def block_fit(self, block: Block, components: np.ndarray) -> BlockFit:
        """Return a variational fit's factors for a block and some components.

        Each hyperparameter has its coordinate-ascent update, given the reported posterior of the loadings.
        """
        result, at, units = self.result, np.ix_(block.columns, components), self.loading_units[block.columns, None]
        mean, sd = result.slab_mean[at] / units, np.maximum(result.slab_sd[at] / units, 1e-8)
        noise = result.standardized_noise / result.unit**2
        has_noise_site = not block.is_binary and self.prior.get("noise_variance") is None
        fit = BlockFit(None, mean, sd, (noise[block.columns] if np.ndim(noise) else noise) if has_noise_site else None)
        if isinstance(l_half := self.shrinkage, LHalfPrior):
            return fit._replace(shrinkage=l_half.conditional((mean**2 + sd**2) ** 0.25))
        fit = fit._replace(inclusion=(inclusion := result.inclusion.T[at]))
        if self.prior["inclusion_prior"] is None:
            count, (included, excluded) = inclusion.sum(axis=0)[0 if self.shared else ...], self.rate_prior(block)
            fit = fit._replace(inclusion_rate=(included + count, excluded + len(mean) - count))
        if self.learns_slab_variance:
            slab, weights = SLABS[self.prior.get("slab", "normal")], inclusion + 1e-12
            variance = slab.best_variance(np.average(slab.moment(mean, sd**2), axis=0, weights=weights))
            # A component that only pads the result was not fitted, and gets the prior's median.
            fit = fit._replace(slab_variance=np.where(result.slab_sd[at].any(axis=0), variance, 1.0))
        return fit


def _spiked_prior(result: PcaResult, options: PcaOptions) -> dict[str, Any]:
    prior = pca_prepare.standardized_prior(options.prior, result.unit)
    arguments = pca_prepare.prior_arguments(prior, int(result.scaling.varying.sum()))
    if result.kind == "variational" and prior.learns_slab:
        arguments["slab_variance"] = "learnt"
    return arguments | {"indicators": result.kind == "mcmc" or prior.slab == "laplace"}


def _continuous_prior(result: PcaResult, options: PcaOptions) -> dict[str, Any]:
    spiked = _spiked_prior(result, options)
    rates = {"spike": result.spike_rate, "slab_precision": result.slab_rate, "penalty": options.penalty}
    shared = {name: spiked[name] for name in ("inclusion_prior", "noise_variance", "noise_prior")}
    return rates | shared | {"collapsed": False}


def _factor_prior(result: FactorResult, options: FactorOptions) -> dict[str, Any]:
    given, noise_rate = options.hyperparameters, result.noise_rate
    if noise_rate is None:
        noise_rate = given.noise_prior[1] * result.feature_variance / (result.scaling.scale * result.unit) ** 2
    prior = factor_target.standardized_prior(given, noise_rate, result.unit)
    return factor_target.prior_arguments(options.prior, prior, given.shrinkage) | {"collapsed": False}
