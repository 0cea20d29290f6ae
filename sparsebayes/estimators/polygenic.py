"""Polygenic scores from summary statistics."""

import os
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..data.files import replacing
from ..data.memory import require_memory
from ..data.names import numbered
from ..errors import InputError
from ..genetics.plink import score_people
from ..genetics.quality import Harmonised, harmonise
from ..genetics.reference import LDReference
from ..genetics.sumstats import standard_table
from ..inference.summary import cavi
from ..inference.summary.gibbs import sample_gibbs
from ..inference.summary.problem import DivergenceError, Problem
from ..inference.summary.sharing import share_effects
from ..posterior.calibration import HERITABILITY, measured
from ..posterior.diagnostics import chain_checks
from ..posterior.draws import Draws, Variable, plan_draws
from ..posterior.intervals import draws_interval, spike_slab_interval
from .arguments import check_choice, check_positive, make_rng
from .base import Estimator

_VARIANT_COLUMNS = {"id": "id", "chromosome": "chromosome", "position": "position"}
_VARIANT_COLUMNS |= {"effect_allele": "allele_1", "other_allele": "allele_2"}


class PolygenicScore(Estimator):
    """Per-allele weights from a GWAS and an LD reference, under the model of :class:`SummaryRegression`.

    Parameters
    ----------
    method : "cavi" or "gibbs"
        The second is slower, allows for several effects in one run of LD, and gives intervals for the heritability.
    inclusion_prior : float or None
        The share of variants that are causal. ``None`` learns it.
    max_iter, tol
        A fit stops when a sweep moves no effect by ``tol`` standard errors, and no probability by ``tol``.
    num_warmup, num_samples, num_chains
        For ``"gibbs"``.
    n_jobs : int or None
        Threads for the blocks; ``None`` uses every core.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    weights_ : DataFrame
        ``id``, ``chromosome``, ``position``, ``effect_allele``, ``other_allele``, ``weight`` and ``inclusion_prob`` of
        each variant that passed quality control. A weight is per copy of the effect allele, in the GWAS's units.
    heritability_, inclusion_prior_ : float
        The share of the trait's variance that these variants explain, and the share of them that are causal.
    heritability_interval_, inclusion_prior_interval_ : [float, float] or None
        95% intervals, under ``"gibbs"``. They take the LD as exact, so with a small reference they lie too high.
    qc_ : Series
        Variants read, dropped for each reason, and kept.
    coef_, inclusion_prob_, support_, converged_, n_iter_, trace_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> study = sb.datasets.make_gwas("study", random_state=0)
    >>> inputs = sb.genetics.read_sumstats(study.sumstats), sb.genetics.ld_from_plink(study.reference)
    >>> sb.PolygenicScore().fit(*inputs).predict(study.cohort).shape
    (1000,)
    """

    _arrays: ClassVar = Estimator._arrays | dict.fromkeys(
        ["coef_", "inclusion_prob_", "support_", "_slab_mean", "_slab_sd", *(f"_{name}" for name in _VARIANT_COLUMNS)],
        ("feature",),
    )
    _facts: ClassVar = (
        *Estimator._facts,
        *("heritability_", "inclusion_prior_", "heritability_interval_", "inclusion_prior_interval_", "_counts"),
    )

    def __init__(
        self,
        method: str = "cavi",
        *,
        inclusion_prior: float | None = None,
        max_iter: int = 3000,
        tol: float = 1e-3,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.inclusion_prior = inclusion_prior
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, sumstats: pd.DataFrame, ld: LDReference, *, client: Any = None) -> Self:
        """Fit to the results of ``genetics.read_sumstats`` and ``genetics.ld_from_plink``.

        With a ``dask.distributed`` client, the blocks are kept and swept on its workers, with the same result.
        """
        check_choice("method", self.method, ("cavi", "gibbs"))
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        if not isinstance(sumstats, pd.DataFrame) or "effect_allele" not in sumstats:
            raise InputError(
                "sumstats must be a DataFrame with the columns that sparsebayes.genetics.read_sumstats gives."
            )
        if not isinstance(ld, LDReference):
            raise InputError("ld must come from ld_from_plink, ld_from_matrices or open_ld in sparsebayes.genetics.")
        schedule, rng = self._schedule(), make_rng(self.random_state)
        data = harmonise(standard_table(sumstats), ld)
        require_memory(
            len(ld.values) / 4 * data.keep.mean() ** 2 * (not data.keep.all()),
            "The kept variants' LD",
            "Fit each chromosome apart.",
        )
        matrix, sizes = ld.subset(data.keep)
        problem = Problem.from_effects(data.effects, matrix, 1 / data.n, inclusion_prior=self.inclusion_prior).on(
            self.n_jobs, client
        )
        variants = ld.variants[data.keep]
        with self._fitting(None, len(variants), rng):
            for name, column in _VARIANT_COLUMNS.items():
                setattr(self, f"_{name}", variants[column].fillna("").to_numpy(int if name == "position" else object))
            self._counts = {"read": len(sumstats), **data.dropped, "kept": len(variants)}
            self.notes_ += [*ld.notes, f"{data.n_swapped} kept variants had their alleles swapped to the reference's."]
            try:
                if self.method == "cavi":
                    self._approximate(problem, data)
                else:
                    self._sample(
                        problem, data, sample_gibbs(problem, schedule._replace(n_jobs=1), rng, keep_coef=False)
                    )
            except DivergenceError as error:
                raise InputError(_describe_divergence(variants, sizes, error.position)) from None
            self.support_ = self.inclusion_prob_ > 0.5
            if self.heritability_ > 1:
                self._alert(f"The heritability is {self.heritability_:.2g}, which is impossible. Check N and the LD.")
            if len(variants) < np.sum(ld.variants["frequency"] != 0) / 2 and len(variants) < len(sumstats) / 2:
                self._alert(f"Only {len(variants)} of {len(sumstats)} variants were kept; qc_ says why.")
        return self

    @property
    def weights_(self) -> pd.DataFrame:
        columns = {name: getattr(self, f"_{name}") for name in _VARIANT_COLUMNS}
        return pd.DataFrame(columns | {"weight": self.coef_, "inclusion_prob": self.inclusion_prob_})

    @property
    def qc_(self) -> pd.Series:
        return pd.Series(self._counts, name="variants").rename_axis("step")

    def predict(self, bed_path: Any) -> pd.Series:
        """Each person's score, from one PLINK file or a list. It equals the sum that ``plink2 --score`` gives."""
        check_is_fitted(self)
        return score_people(self.weights_, bed_path)

    def write_weights(self, path: str | os.PathLike, layout: str = "plink") -> None:
        """For ``plink2 --score FILE header``, or with ``layout="pgs_catalog"`` as that catalogue's scoring file."""
        check_is_fitted(self)
        check_choice("layout", layout, ("plink", "pgs_catalog"))
        columns, preamble = {"id": "ID", "effect_allele": "A1", "weight": "WEIGHT"}, ""
        if layout == "pgs_catalog":
            columns = {"id": "rsID", "chromosome": "chr_name", "position": "chr_position"}
            columns |= {"effect_allele": "effect_allele", "other_allele": "other_allele", "weight": "effect_weight"}
            preamble = f"#format_version=2.0\n#genome_build=NR\n#variants_number={len(self.coef_)}\n"
        table = self.weights_[list(columns)].rename(columns=columns)
        with replacing(path) as temporary:
            temporary.write_text(preamble + table.to_csv(sep="\t", index=False, lineterminator="\n"), encoding="utf-8")

    @property
    def _feature_names(self) -> np.ndarray:
        return np.array(numbered(self._id.tolist()), dtype=object)

    def _approximate(self, problem: Problem, data: Harmonised) -> None:
        run = cavi.fit_cavi(problem, self._control())
        self._record_run(run, "variational")
        state, scale = run.state, data.per_allele / np.sqrt(data.n)
        coef = cavi.coefficients(state)
        marginal = share_effects(state, problem)
        self._slab_mean, self._slab_sd = marginal.mean * scale, np.sqrt(marginal.variance) * scale
        self.inclusion_prob_, self.coef_ = marginal.inclusion, marginal.inclusion * self._slab_mean
        spread = state.inclusion * (state.mean**2 + state.variance) - coef**2
        self.heritability_ = float((coef * state.fitted + spread) @ problem.noise_variance)
        self.inclusion_prior_ = problem.rate.mean(state.inclusion)
        self.heritability_interval_: list[float] | None = None
        self.inclusion_prior_interval_: list[float] | None = None

    def _sample(self, problem: Problem, data: Harmonised, chains: Any) -> None:
        self.inclusion_prob_, self.coef_ = chains.mean("inclusion"), chains.mean("mean") * data.per_allele
        # Draws of every weight would not fit in memory, so intervals come from their running moments.
        share = np.maximum(chains.mean("included"), 1e-300)
        mean = chains.mean("coef") / share
        self._slab_mean = mean * data.per_allele
        self._slab_sd = np.sqrt(np.maximum(chains.mean("squares") / share - mean**2, 1e-6 / data.n)) * data.per_allele
        draws = chains.joint_draws()
        self.heritability_, self.inclusion_prior_ = (
            float(chains.mean(name)) for name in ("heritability", "inclusion_rate")
        )
        self.heritability_interval_ = draws_interval(draws["heritability"], 0.95).tolist()
        self.inclusion_prior_interval_ = draws_interval(draws["inclusion_rate"], 0.95).tolist()
        self.notes_.append(
            "The intervals of the heritability and the causal share take the LD as exact, and its errors raise both. "
            "In simulations with a reference of 500, the first held the truth "
            f"{measured(HERITABILITY).coverage[0]:.0%} of the time."
        )
        self._record_chains(chain_checks(list(draws.values())), self.num_warmup + chains.n_draws, chains.interrupted)
        variables = {name: Variable((), values) for name, values in draws.items() if name != "lp"}
        self._stored_draws = Draws("mcmc", variables, {}, {"lp": draws["lp"]})

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        chosen = np.flatnonzero(self.support_)
        chosen = chosen[np.argsort(-self.inclusion_prob_[chosen], kind="stable")]
        table = (
            self.weights_.iloc[chosen].rename(columns={"id": "feature", "weight": "estimate"}).reset_index(drop=True)
        )
        ends = spike_slab_interval(
            self.inclusion_prob_[chosen], self._slab_mean[chosen], self._slab_sd[chosen], ci_prob
        )
        table.insert(6, "lower", ends[0])
        table.insert(7, "upper", ends[1])
        return table

    def _make_draws(self, rng: np.random.Generator) -> Draws:
        features, n_draws = plan_draws(self.inclusion_prob_, 1)
        weights = rng.normal(self._slab_mean[features], self._slab_sd[features], (1, min(n_draws, 100), len(features)))
        weights *= rng.random(weights.shape) < self.inclusion_prob_[features]
        return Draws(
            "variational", {"weight": Variable(("feature",), weights)}, {"feature": self._feature_names[features]}, {}
        )


def _describe_divergence(variants: pd.DataFrame, sizes: np.ndarray, position: int) -> str:
    number = np.searchsorted(np.cumsum(sizes), position, side="right")
    block = variants.iloc[sizes[:number].sum() : sizes[: number + 1].sum()]
    return (
        f"The fit diverged at {variants['id'].iloc[position]}, in the LD block on chromosome "
        f"{block['chromosome'].iloc[0]} from {block['position'].iloc[0]} to {block['position'].iloc[-1]}. "
        "The reference does not match the GWAS there: use one of the same ancestry, or leave that region out."
    )
