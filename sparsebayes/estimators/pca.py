"""Sparse principal component analysis."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..data.incomplete import IncompleteMatrix
from ..data.matrix import Matrix
from ..data.memory import require_memory
from ..errors import InputError
from ..inference.ascent import Control, Run
from ..inference.pca.prior import Prior
from ..inference.pca.px_cavi import CaviState
from ..inference.pca.px_em import fit_px_em
from ..inference.pca.search import MAX_AUTO_RANK, Start, first_state, fit_px_cavi, principal_start
from ..posterior.components import added_variance, in_standard_order, unit_columns
from ..posterior.diagnostics import chain_checks
from ..posterior.draws import Variable
from ..posterior.loadings import Loadings, mixing_sd
from .arguments import check_choice, check_count, check_flag, check_ladder, check_positive, make_rng
from .latent import LatentEstimator

_BOTH = ("shared", "per_component")
_SUPPORTS = {"px_cavi": _BOTH, "px_em": ("shared",), "cavi": ("per_component",), "svi": _BOTH, "nuts": _BOTH}
_LAPLACE_METHODS = ("px_cavi", "px_em")
_ASCENT_METHODS = ("px_cavi", "cavi")
_MOST_ENUMERATED_COMPONENTS = 6


class _Found(NamedTuple):
    loadings: Loadings
    noise_variance: Any  # a number, or a sampler's draws
    stats: dict[str, np.ndarray]


class SparsePCA(LatentEstimator):
    """Principal components that use few features, with the probability that each feature belongs.

    The model is ``x = mean + loadings @ scores + noise``, with standard normal scores, one noise
    variance, and a spike-and-slab prior on the loadings (:func:`sparsebayes.models.spiked_covariance`).

    Parameters
    ----------
    n_components : int or "auto"
        The rank r. ``"auto"`` keeps the components that raise the evidence bound, at most 50. A
        requested component in which nothing is selected comes back as zeros, with a warning.
    support : "shared" or "per_component"
        Whether a feature is selected for all components at once, or for each apart.
    method : "px_cavi", "px_em", "cavi", "svi" or "nuts"
        Variational inference; a posterior mode; Spence's variational scheme, which has no expansion
        step; or NumPyro's own SVI and NUTS, for small problems.
    slab : "normal" or "laplace"
        The prior of non-zero loadings. ``"px_em"`` always uses the Laplace slab that ``penalty`` names.
    standardize : bool
        Divide each feature by its standard deviation first. Use it when features differ in units or noise.
    slab_precision : float or None
        λ1. The normal slab has variance σ² / λ1; the Laplace slab has rate λ1. ``None`` learns it.
    slab_variance : float or None
        σ1², the slab's variance itself, in place of ``slab_precision``. For ``"cavi"`` and ``"px_cavi"``.
    inclusion_prior : float or None
        κ, the prior chance that a feature is selected. ``None`` learns it under a Beta(1, p + 1) prior.
    noise_variance : float or None
        σ². ``None`` learns it.
    penalty, spike, tempering
        For ``"px_em"``: the norm (``"l1"`` or ``"l2"``), the ladder of spike rates λ0, and the power ι
        that softens inclusion probabilities along that ladder.
    max_iter, tol
        The fit stops when no inclusion probability, nor the covariance relative to its size, moves by
        ``tol``. An iteration of ``"svi"`` is 100 gradient steps, and it stops when its bound levels off.
    num_warmup, num_samples, num_chains, n_jobs
        For ``"nuts"``. Chains run on ``n_jobs`` threads; ``None`` uses every core.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    components_ : (k, p) array
        Unit rows, zero outside ``support_``, by falling variance. Orthogonal under shared support.
    loadings_ : (p, k) array
        The change in each feature, in its own units, per standard deviation of a component.
    inclusion_prob_, support_ : (k, p) arrays
        Posterior probabilities of being non-zero, and whether they exceed one half.
    explained_variance_, explained_variance_ratio_ : (k,) arrays
        The variance of the data that each component adds to those before it.
    noise_variance_ : float
        Like ``components_`` and ``explained_variance_``, on the scale of ``(X - mean_) / scale_``.
    mean_, scale_, constant_features_ : (p,) arrays
    n_components_, converged_, n_iter_, trace_, notes_
        ``trace_`` is the objective at each iteration; ``notes_`` lists what deserves a look.

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X = sb.datasets.make_spiked(n_active=40, n_components=3, random_state=0).X
    >>> pca = sb.SparsePCA(random_state=0).fit(X)
    >>> pca.n_components_, pca.select(fdr=0.01)["feature"].nunique()
    (3, 40)
    """

    _prefix, _scanpy_key = "PC", "pca"
    _missing_advice = "Only method='px_cavi' and 'cavi' take missing cells."
    _arrays: ClassVar = LatentEstimator._arrays | {
        "explained_variance_": ("component",),
        "explained_variance_ratio_": ("component",),
    }
    _facts: ClassVar = (*LatentEstimator._facts, "n_components_", "noise_variance_")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        support: str = "shared",
        method: str = "px_cavi",
        slab: str = "normal",
        standardize: bool = False,
        slab_precision: float | None = None,
        slab_variance: float | None = None,
        inclusion_prior: float | None = None,
        noise_variance: float | None = None,
        penalty: str = "l2",
        spike: Any = "auto",
        tempering: float = 0.1,
        max_iter: int = 2000,
        tol: float = 1e-5,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.support = support
        self.method = method
        self.slab = slab
        self.standardize = standardize
        self.slab_precision = slab_precision
        self.slab_variance = slab_variance
        self.inclusion_prior = inclusion_prior
        self.noise_variance = noise_variance
        self.penalty = penalty
        self.spike = spike
        self.tempering = tempering
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to samples by features: a DataFrame, an AnnData, or a NumPy, SciPy sparse or Dask array."""
        rank = self._check_arguments()
        data = self._check_training(X, allow_chunks=self.method in _ASCENT_METHODS)
        rng = make_rng(self.random_state)
        with self._fitting(data.features, data.values.shape[1], rng):
            matrix, unit = self._prepare(data)
            self._check_balance(matrix)
            self._check_size(matrix, rank)
            self._shared = self.support == "shared"
            self._record(self._infer(matrix, rank, unit, rng), matrix, rank, unit)
        return self

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The samples, in their own units, that have these scores and no noise."""
        return self._check_scores(X) @ self.components_ * self.scale_ + self.mean_

    def _variant(self) -> list[str]:
        given = self._fitted_parameters
        return [given["support"]] + ["laplace"] * (given["slab"] == "laplace" and given["method"] != "px_em")

    def _takes_missing(self) -> bool:
        return self.method in _ASCENT_METHODS

    def _scores(self, matrix: Matrix) -> np.ndarray:
        """The coordinates of each sample's projection onto ``components_``."""
        return matrix.times(np.linalg.pinv(self.components_[:, ~self.constant_features_], rtol=1e-8))

    def _check_arguments(self) -> int | None:
        check_choice("method", self.method, _SUPPORTS)
        check_choice(f"With method={self.method!r}, support", self.support, _SUPPORTS[self.method])
        check_choice("slab", self.slab, ("normal", "laplace"))
        if self.slab == "laplace":
            check_choice("With slab='laplace', method", self.method, _LAPLACE_METHODS)
        check_choice("penalty", self.penalty, ("l1", "l2"))
        check_flag("standardize", self.standardize)
        check_positive("slab_precision", self.slab_precision, optional=True)
        check_positive("slab_variance", self.slab_variance, optional=True)
        if self.slab_variance is not None:
            check_choice("With slab_variance, method", self.method, _ASCENT_METHODS)
            if self.slab_precision is not None:
                raise InputError("Give slab_precision or slab_variance, not both.")
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        check_positive("noise_variance", self.noise_variance, optional=True)
        check_positive("tempering", self.tempering)
        if self.tempering > 1:
            raise InputError(f"tempering must be at most 1, which is no tempering, not {self.tempering!r}.")
        if isinstance(self.n_components, str) and self.n_components == "auto":
            return None
        check_count("n_components", self.n_components, alternative=" or 'auto'")
        return int(self.n_components)

    def _check_size(self, matrix: Matrix, rank: int | None) -> None:
        n, p = matrix.shape
        if rank is not None and rank > min(n - 1, p):
            raise InputError(
                f"{rank} components were asked for, but {n} samples of {p} varying feature(s) can have at most "
                f"{min(n - 1, p)}."
            )
        k = rank or min(MAX_AUTO_RANK, n, p)
        self._require_memory(matrix, k, f"A fit of up to {k} components", "Ask for fewer components.")

    def _check_balance(self, matrix: Matrix) -> None:
        variance = matrix.column_variance  # in medians
        if (widest := variance.max()) <= 1e4:
            return
        name = self._feature_names[~self.constant_features_][variance.argmax()]
        fact = f"Feature {name!r} varies {np.sqrt(widest):.2g} times as much as a typical one"
        if widest > 1e11:
            raise InputError(f"{fact}, which drowns the others. Drop it or standardize.")
        if widest > variance.sum() / 2:
            self._alert(f"{fact}, and dominates the fit. If its units differ, standardize.")

    def _prior(self, unit: float) -> Prior:
        """The user's hyperparameters, in the unit of the fitted matrix."""
        slab = "laplace" if self.method == "px_em" else self.slab
        precision = self.slab_precision and self.slab_precision * (unit if slab == "laplace" else 1.0)
        noise_variance = self.noise_variance and self.noise_variance / unit**2
        slab_variance = self.slab_variance and self.slab_variance / unit**2
        return Prior(self.support, slab, precision, self.inclusion_prior, noise_variance, slab_variance)

    def _infer(self, matrix: Matrix, rank: int | None, unit: float, rng: np.random.Generator) -> _Found:
        prior, control = self._prior(unit), self._control()
        if self.method in _ASCENT_METHODS:
            run = fit_px_cavi(matrix, rank, prior, control, rng, self.method == "px_cavi")
            if isinstance(matrix, IncompleteMatrix):
                self._learn_mean(run.state, matrix, unit)
            return self._from_cavi(run, unit)
        spikes = self._check_spikes(prior, unit)
        if self.method != "px_em":
            self._check_stock_size(matrix, rank or 1)
        # These methods cannot delete a component, and would report a surplus one as if it were real.
        run = fit_px_cavi(matrix, rank, prior._replace(slab="normal", slab_precision=None), Control(), rng)
        rank = max(run.state.mean.shape[1], int(rank is not None and self.method != "px_em"))
        if not rank:
            return self._from_cavi(run, unit)
        if self.method == "px_em":
            return self._find_mode(matrix, principal_start(matrix, rank, prior, rng), prior, spikes, unit)
        self._check_stock_size(matrix, rank)
        from ..inference.pca import stock  # only these methods pay for importing JAX

        start = first_state(matrix, rank, prior, rng)
        if self.method == "svi":
            return self._from_cavi(stock.fit_svi(matrix, start, prior, control, rng), unit)
        values, stats = stock.sample_nuts(matrix, start, prior, self._schedule(), rng)
        loadings = Loadings.from_draws(values["loadings"], values["inclusion"], rotate=self._shared)
        return _Found(loadings, values["noise_variance"], stats)

    def _from_cavi(self, run: Run[CaviState], unit: float) -> _Found:
        self._record_run(run, "variational", self._log_jacobian(unit))
        return _Found(Loadings.from_cavi(run.state), run.state.noise_variance, {})

    def _check_spikes(self, prior: Prior, unit: float) -> np.ndarray | None:
        if self.method != "px_em" or (isinstance(self.spike, str) and self.spike == "auto"):
            return None
        spikes, slab = check_ladder("spike", self.spike) * unit, prior.slab_precision or 0
        if spikes[-1] <= slab or spikes[0] < slab:
            raise InputError("spike must rise above slab_precision: the spike is the narrower of the two.")
        return spikes

    def _find_mode(self, matrix: Matrix, start: Start, prior: Prior, spikes: np.ndarray | None, unit: float) -> _Found:
        order = {"l1": 1, "l2": 2}[self.penalty]
        run = fit_px_em(matrix, start, prior, self._control(), order=order, tempering=self.tempering, spikes=spikes)
        self._record_run(run, "point", self._log_jacobian(unit))
        inclusion = np.repeat(run.state.inclusion, start.scores.shape[1], axis=1)
        return _Found(Loadings(inclusion, run.state.loadings), run.state.noise_variance, {})

    def _check_stock_size(self, matrix: Matrix, rank: int) -> None:
        if not self._shared and rank > _MOST_ENUMERATED_COMPONENTS:
            raise InputError(
                f"method={self.method!r} with support='per_component' takes at most {_MOST_ENUMERATED_COMPONENTS} "
                f"components, not {rank}. Use method='px_cavi'."
            )
        n, p = matrix.shape
        schedule = self._schedule()
        n_draws = schedule.num_chains * schedule.num_samples if self.method == "nuts" else 0
        needed = 6 * n * p + n_draws * (8 * p + 3 * n) * rank
        require_memory(needed, f"method={self.method!r}", "Use method='px_cavi', or fewer draws.")

    def _record(self, found: _Found, matrix: Matrix, rank: int | None, unit: float) -> None:
        loadings, noise_variance, stats = found

        def variance_along(directions: np.ndarray) -> np.ndarray:
            if isinstance(matrix, IncompleteMatrix):  # the samples cannot be projected, so the model speaks for them
                return np.sum((found.loadings.mean.T @ directions) ** 2, axis=0) + noise_variance * directions.any(0)
            return np.sum(matrix.times(directions) ** 2, axis=0) / matrix.degrees_of_freedom

        loadings = in_standard_order(loadings, variance_along, rank, self._shared)
        estimate = loadings.estimate
        sizes = np.sum(estimate**2, axis=0)
        self.n_components_ = len(sizes)
        self.noise_variance_ = float(np.mean(noise_variance)) * unit**2
        self.components_ = np.zeros((len(sizes), self.n_features_in_))
        self.components_[:, ~self.constant_features_] = unit_columns(estimate).T
        explained = added_variance(estimate, variance_along)
        self.explained_variance_ = explained * unit**2
        self.explained_variance_ratio_ = explained / matrix.column_variance.sum()
        if loadings.draws is not None:
            spikes = np.linalg.eigvalsh(loadings.draws.mT @ loadings.draws)[..., sizes[::-1] > 0]
            identified = [noise_variance, spikes, loadings.draws[:, :, estimate != 0], stats["lp"]]
            self._record_chains(chain_checks(identified, stats["diverging"]), self.num_warmup + self.num_samples)
        elif self._kind == "variational":
            self._mixing = mixing_sd(sizes, noise_variance, matrix.degrees_of_freedom, rotate=self._shared)
        loadings = loadings.in_units(~self.constant_features_, self.scale_ * unit)
        self.loadings_ = loadings.estimate
        self.support_ = (loadings.inclusion.T > 0.5) & self.loadings_.any(axis=0)[:, None]
        self._record_uncertainty(loadings, spike=True)
        if loadings.draws is not None:
            draws = self._labelled_draws(loadings.draws, noise_variance=Variable((), noise_variance * unit**2))
            self._stored_draws = draws._replace(stats=stats).thinned()
        self._note_shape_of_result(int(np.count_nonzero(sizes)))

    def _note_shape_of_result(self, n_found: int) -> None:
        if 0 < n_found < self.n_components_:
            self._alert(f"The data support {n_found} of the {self.n_components_} components; the rest are zero.")
        n_selected = int(self.support_.sum(axis=1).max(initial=0))
        if n_selected > max(50, self.n_features_in_ / 2):
            self.notes_.append(
                f"One component involves most features ({n_selected} of {self.n_features_in_}), so the size of a "
                "loading says more than being selected. A small inclusion prior gives shorter lists"
                + (", as does per-component support." if self._shared else ".")
            )
