"""Sparse regression from marginal effects and their correlations."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..data.ld import LD, check_ld, is_block_list
from ..data.memory import require_memory
from ..data.validation import as_names, check_vector, match_labels
from ..errors import InputError
from ..inference.ascent import Run
from ..inference.sampling import FEWEST_STORED, Chains
from ..inference.summary import cavi
from ..inference.summary.gibbs import sample_gibbs
from ..inference.summary.problem import UNSETTLED, Problem, check_stable
from ..inference.summary.sharing import share_effects
from ..posterior.diagnostics import chain_checks, likeliest
from ..posterior.draws import Draws, Variable, plan_draws
from ..posterior.intervals import draws_interval, spike_slab_interval
from .arguments import check_choice, check_positive, make_rng
from .base import Estimator


class SummaryRegression(Estimator):
    """Joint effects from marginal ones, with the probability that each is not zero.

    The model is ``effects ~ Normal(ld @ coef, noise_variance * ld)`` with a spike-and-slab prior on
    ``coef`` (:func:`sparsebayes.models.summary_regression`).

    Parameters
    ----------
    method : "cavi", "naive_cavi", "gibbs" or "svi"
        Coordinate ascent with exact point masses; the same with a narrow normal for the spike, which
        is there for comparison only; exact sampling; or NumPyro's SVI, for small problems. Unless the whole
        prior is given, ``"cavi"`` and ``"svi"`` end by sharing each effect among the variables that could hold it.
    inclusion_prior : float or None
        1 − p0, the prior chance that an effect is not zero. ``None`` learns it.
    slab_variance : float or None
        σ1², the prior variance of an effect that is not zero. ``None`` learns it.
    spike_variance : float or None
        σ0², for ``"naive_cavi"``. ``None`` is a hundredth of a given ``slab_variance``, or else the noise
        variance.
    max_iter, tol
        A fit stops when a sweep moves no coefficient by ``tol`` standard errors, and no probability by
        ``tol``. An iteration of ``"svi"`` is 100 gradient steps.
    num_warmup, num_samples, num_chains, n_jobs
        For ``"gibbs"``. Chains run on ``n_jobs`` threads; ``None`` uses every core.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    coef_ : (p,) array
        The posterior mean, which is not set to zero outside ``support_``: it is the best predictor.
    inclusion_prob_, support_ : (p,) arrays
    inclusion_prior_, slab_variance_ : float
        The given values or, if learnt, the posterior mean and the posterior harmonic mean.
    converged_, n_iter_, trace_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> ld = [[1.0, 0.7, 0.0], [0.7, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> sb.SummaryRegression().fit([10.0, 7.0, 0.0], ld, noise_variance=1.0).support_.tolist()
    [True, False, False]
    """

    _arrays: ClassVar = Estimator._arrays | dict.fromkeys(
        ["coef_", "inclusion_prob_", "support_", "_normal_prob", "_slab_mean", "_slab_sd"], ("feature",)
    )
    _facts: ClassVar = (*Estimator._facts, "inclusion_prior_", "slab_variance_")

    def __init__(
        self,
        method: str = "cavi",
        *,
        inclusion_prior: float | None = None,
        slab_variance: float | None = None,
        spike_variance: float | None = None,
        max_iter: int = 2000,
        tol: float = 1e-7,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.inclusion_prior = inclusion_prior
        self.slab_variance = slab_variance
        self.spike_variance = spike_variance
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, effects: Any, ld: Any, *, noise_variance: Any) -> Self:
        """Fit to marginal ``effects`` whose sampling variance is ``noise_variance``: one number, or one each.

        ``ld`` is their correlation matrix: dense, sparse, or a list of blocks along the diagonal. It may be
        singular. Series and DataFrames are matched by label; results follow the order of ``effects``.
        """
        check_choice("method", self.method, ("cavi", "naive_cavi", "gibbs", "svi"))
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        check_positive("slab_variance", self.slab_variance, optional=True)
        check_positive("spike_variance", self.spike_variance, optional=True)
        effects, names = check_vector(effects, "effects")
        noise_variance = _check_noise(noise_variance, names, len(effects))
        matrix, order = _check_labelled_ld(ld, names, len(effects))
        prior = {"inclusion_prior": self.inclusion_prior, "slab_variance": self.slab_variance}
        problem = Problem.from_effects(effects[order], matrix, noise_variance[order], **prior)
        rng, restore = make_rng(self.random_state), np.argsort(order)
        with self._fitting(names, len(effects), rng):
            if self.method == "gibbs":
                require_memory(8 * FEWEST_STORED * len(effects), "method='gibbs'", "Use method='cavi'.")
                chains = sample_gibbs(problem, self._schedule(), rng)
                self._record_draws(chains, restore)
                if not all(check.passed for check in self._checks):
                    _, last = chains.states[0]
                    check_stable(last.coef, last.fitted, problem, UNSETTLED)
            else:
                self._record_factors(problem, *self._approximate(problem, rng), restore)
            self.support_ = self.inclusion_prob_ > 0.5
            if not self.support_.any():
                self._alert("Nothing was found: no effect has an inclusion probability over 0.5.")
        return self

    def _variant(self) -> list[str]:
        given = self._fitted_parameters
        return ["prior given"] * (
            given["method"] in ("cavi", "svi") and None not in (given["inclusion_prior"], given["slab_variance"])
        )

    def _approximate(self, problem: Problem, rng: np.random.Generator) -> tuple[Run[cavi.CaviState], float | None]:
        if self.method == "svi":
            require_memory(8 * len(problem.z) ** 2, "method='svi'", "Use method='cavi'.")
            from ..inference.summary.stock import fit_svi  # only this method pays for importing JAX

            return fit_svi(problem, self._control(), rng), None
        spike_variance = None
        if self.method == "naive_cavi":
            spike_variance = self.spike_variance or (
                self.slab_variance / 100 if self.slab_variance else problem.slab_rate
            )
            if spike_variance > (self.slab_variance or np.inf):
                raise InputError("spike_variance must not exceed slab_variance.")
        return cavi.fit_cavi(problem, self._control(), spike_variance), spike_variance

    def _record_factors(
        self, problem: Problem, run: Run[cavi.CaviState], spike_variance: float | None, restore: np.ndarray
    ) -> None:
        self._record_run(run, "variational")
        state, sd = run.state, np.sqrt(problem.noise_variance)
        # With the whole prior given, the fit is the paper's.
        marginal = share_effects(state, problem) if problem.learns and spike_variance is None else state
        self.inclusion_prob_ = marginal.inclusion[restore]
        self._normal_prob = self.inclusion_prob_ if spike_variance is None else np.ones_like(sd)
        self._slab_mean, self._slab_sd = (marginal.mean * sd)[restore], (np.sqrt(marginal.variance) * sd)[restore]
        self.coef_ = self._normal_prob * self._slab_mean
        self.inclusion_prior_, (shape, rate) = problem.rate.mean(state.inclusion), cavi.slab_posterior(state, problem)
        self.slab_variance_ = float(self.slab_variance or rate / shape)

    def _record_draws(self, chains: Chains, restore: np.ndarray) -> None:
        self.coef_, self.inclusion_prob_ = chains.mean("mean")[restore], chains.mean("inclusion")[restore]
        self.inclusion_prior_ = float(self.inclusion_prior or chains.mean("inclusion_rate"))
        self.slab_variance_ = float(self.slab_variance or 1 / np.mean(1 / chains.draws("slab_variance")))
        learnt = ["inclusion_rate"] * (self.inclusion_prior is None) + ["slab_variance"] * (self.slab_variance is None)
        draws = chains.joint_draws()
        coef = draws["coef"][..., restore]
        identified = [coef[..., likeliest(self.inclusion_prob_)], *map(chains.draws, ["lp", *learnt])]
        self._record_chains(chain_checks(identified), self.num_warmup + chains.n_draws, chains.interrupted)
        others = {name: Variable((), draws[name]) for name in learnt}
        self._stored_draws = self._labelled_draws(coef, slice(None), **others)._replace(stats={"lp": draws["lp"]})

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        chosen = np.flatnonzero(self.support_)
        chosen = chosen[np.lexsort((-np.abs(self.coef_[chosen]), -self.inclusion_prob_[chosen]))]
        if self._kind == "mcmc":
            lower, upper = draws_interval(self._draws().variables["coef"].values[..., chosen], ci_prob)
        else:
            mean, sd = self._slab_mean[chosen], self._slab_sd[chosen]
            lower, upper = spike_slab_interval(self._normal_prob[chosen], mean, sd, ci_prob)
        table = {"feature": self._feature_names[chosen], "estimate": self.coef_[chosen], "lower": lower, "upper": upper}
        return pd.DataFrame(table | {"inclusion_prob": self.inclusion_prob_[chosen]})

    def _make_draws(self, rng: np.random.Generator) -> Draws:
        features, n_draws = plan_draws(self.inclusion_prob_, 1)
        coef = rng.normal(self._slab_mean[features], self._slab_sd[features], (1, n_draws, len(features)))
        uniform = rng.random(coef.shape)
        included = Variable(("feature",), (uniform < self.inclusion_prob_[features]).astype(np.int8))
        return self._labelled_draws(coef * (uniform < self._normal_prob[features]), features, included=included)

    def _labelled_draws(self, coef: np.ndarray, features: Any, **others: Variable) -> Draws:
        variables = {"coef": Variable(("feature",), coef), "included": Variable(("feature",), (coef != 0).astype("i1"))}
        return Draws(self._kind, variables | others, {"feature": self._feature_names[features]}, {})


def _check_noise(noise_variance: Any, names: np.ndarray | None, size: int) -> np.ndarray:
    if np.ndim(noise_variance) == 0:
        check_positive("noise_variance", np.asarray(noise_variance).item())
        return np.full(size, float(noise_variance))
    values, own_names = check_vector(noise_variance, "noise_variance")
    if names is not None and own_names is not None and not np.array_equal(names, own_names):
        values = values[match_labels(own_names, names, "The labels of noise_variance")]
    if len(values) != size:
        raise InputError(f"noise_variance has {len(values)} entries, but there are {size} effects.")
    if values.min() <= 0:
        at = values.argmin() if names is None else names[values.argmin()]
        raise InputError(f"noise_variance must be positive, but is {values.min():g} for effect {at}.")
    return values


def _check_labelled_ld(ld: Any, names: np.ndarray | None, size: int) -> tuple[LD, np.ndarray]:
    """The matrix, and the position among the effects of each of its rows."""
    blocks, order = (list(ld) if is_block_list(ld) else [ld]), np.arange(size)
    for number, block in enumerate(blocks):
        if isinstance(block, pd.DataFrame) and not isinstance(block.index, pd.RangeIndex):
            rows, columns = as_names(block.index), as_names(block.columns)
            if len(rows) == len(columns) and not np.array_equal(rows, columns):
                blocks[number] = block.iloc[match_labels(rows, columns, "The row labels of the LD matrix")]
    matrix = check_ld(blocks if is_block_list(ld) else blocks[0], size)
    if names is not None and all(isinstance(block, pd.DataFrame) for block in blocks):
        labels = np.concatenate([as_names(block.columns) for block in blocks])
        unlabelled = all(block.columns.equals(pd.RangeIndex(block.shape[1])) for block in blocks)
        if not np.array_equal(labels, names) and (not unlabelled or set(labels) == set(names)):
            order = match_labels(names, labels, "The effects")
    return matrix, order
