"""Sparse regression from marginal effects and their correlations."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..data.ld import LD, check_ld, is_block_list
from ..data.validation import as_names, check_vector, match_labels
from ..errors import InputError
from ..inference.drivers.ascent import Control
from ..inference.drivers.sampling import Schedule
from ..inference.summary.checking import check
from ..inference.summary.fit import fit
from ..inference.summary.problem import Options, Problem
from ..inference.summary.result import SummaryResult
from ..posterior.intervals import tails
from .arguments import check_choice, check_control, check_positive, check_schedule, make_rng
from .base import Estimator, Fitted, sets_table
from .inputs import Inputs

if TYPE_CHECKING:
    import xarray as xr

    from ..models.guides.fitted import NumPyroFit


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
    conflicts_ : (p,) array
        The variables whose z contradicts the LD. Unless the whole prior is given, they were left out.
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

    _result = Fitted(SummaryResult)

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

    def fit(self, effects: Any, ld: Any, *, noise_variance: Any, reference_size: float | None = None) -> Self:
        """Fit to marginal ``effects`` whose sampling variance is ``noise_variance``: one number, or one each.

        ``ld`` is their correlation matrix: dense, sparse, or a list of blocks along the diagonal. It may be
        singular. Series and DataFrames are matched by label; results follow the order of ``effects``. If it comes
        from other people, give their number as ``reference_size``, so that its errors are not taken for effects.
        """
        options, rng = self._options(), make_rng(self.random_state)
        effects, names, noise_variance, matrix, order = _check_data(effects, ld, noise_variance)
        check_positive("reference_size", reference_size, optional=True)
        inputs = Inputs(n_features_in=len(effects), feature_names_in=names)
        problem = Problem(effects[order], matrix, noise_variance[order], np.argsort(order))
        problem = problem._replace(names=inputs.features[order], reference_size=reference_size)
        return self._adopt(inputs, fit(problem, options, rng))

    def credible_sets(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Sets of correlated variables, each of which holds an effect with at least this probability.

        A row for each member: its ``set``, ``feature`` and ``inclusion_prob``, and the set's ``coverage``. A
        variational fit takes these from a sum of single effects, so they may differ from ``inclusion_prob_``.
        """
        tails(ci_prob)
        if (result := self._result).sets.set_features is None:
            raise InputError("This fit was saved by a release that kept nothing for credible sets. Fit it again.")
        return sets_table(
            result.sets.at(ci_prob, result.draws), self._names("feature"), result.sets.inclusion(self.inclusion_prob_)
        )

    def to_arviz(self, effects: Any = None, ld: Any = None, *, noise_variance: Any = None) -> "xr.DataTree":
        """Labelled draws. Given the data, also ``observed_data``, ``posterior_predictive`` and ``log_likelihood``."""
        if all(each is None for each in (effects, ld, noise_variance)):
            return super().to_arviz()
        if any(each is None for each in (effects, ld, noise_variance)):
            raise InputError("Give effects, ld and noise_variance, or none of them.")
        effects, names, noise_variance, matrix, order = _check_data(effects, ld, noise_variance)
        places = np.arange(len(effects))
        if names is not None and self._inputs.feature_names_in is not None:
            places = match_labels(self._inputs.features, names, "For these effects, the fitted features")
        if len(effects) != self.n_features_in_:
            raise InputError(f"There are {len(effects)} effects, but the fit has {self.n_features_in_}.")
        result, places = self._result, places[order]
        draws, coef = result.every_draw("coef", self._drawn_features())
        checked = check(draws, coef[..., places], effects[order], matrix, np.sqrt(noise_variance[order]), result.seed)
        return self._checked_tree(checked, self._inputs.features[places])

    def to_numpyro(self) -> "NumPyroFit":
        """A variational fit as a model, a guide and its parameters. Both take ``(effects, ld, noise_variance)``."""
        if self._result.kind != "variational":
            return super().to_numpyro()
        from .exporting import summary_fit  # which imports JAX

        return summary_fit(self)

    @staticmethod
    def _variant(parameters: dict[str, Any]) -> list[str]:
        is_given = None not in (parameters["inclusion_prior"], parameters["slab_variance"])
        return ["prior given"] * (is_given and parameters["method"] in ("cavi", "svi"))

    def _options(self) -> Options:
        check_choice("method", self.method, ("cavi", "naive_cavi", "gibbs", "svi"))
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        check_positive("slab_variance", self.slab_variance, optional=True)
        check_positive("spike_variance", self.spike_variance, optional=True)
        plans = (Control(), check_schedule(self)) if self.method == "gibbs" else (check_control(self), Schedule())
        return Options(self.method, *plans, self.inclusion_prior, self.slab_variance, self.spike_variance)


def _check_data(effects: Any, ld: Any, noise_variance: Any) -> tuple[np.ndarray, Any, np.ndarray, LD, np.ndarray]:
    effects, names = check_vector(effects, "effects")
    noise_variance = _check_noise(noise_variance, names, len(effects))
    return effects, names, noise_variance, *_check_labelled_ld(ld, names, len(effects))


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
    if isinstance(ld, LD):
        return ld, np.arange(size)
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
