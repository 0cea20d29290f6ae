"""Polygenic scores from summary statistics."""

import os
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd

from ..data.covariates import encode, learn_levels
from ..data.names import distinct_names
from ..data.validation import as_names
from ..errors import InputError, Notes, name_some
from ..genetics.evaluation import Evaluation, evaluate
from ..genetics.heritability import describe_scale, to_liability
from ..genetics.quality import harmonise
from ..genetics.reference import LDReference
from ..genetics.scoring import score_people
from ..genetics.standard import standard_table
from ..genetics.weights import BUILDS, LAYOUTS, usable_ids, write_weights
from ..inference.drivers.ascent import Control
from ..inference.summary.checking import check
from ..inference.summary.problem import Options, Problem
from ..inference.summary.result import ScoreResult
from ..inference.summary.score import fit
from ..inference.summary.target import DivergenceError
from ..posterior.intervals import tails
from ..posterior.record import Kept, Shown
from .arguments import check_choice, check_control, check_positive, check_schedule, check_sumstats, make_rng
from .base import Estimator, Fitted
from .inputs import Inputs

if TYPE_CHECKING:
    import xarray as xr

_VARIANT_COLUMNS = {"id": "id", "chromosome": "chromosome", "position": "position"}
_VARIANT_COLUMNS |= {"effect_allele": "allele_1", "other_allele": "allele_2"}


class Variants(Inputs):
    id: Annotated[np.ndarray, Kept("feature")]
    chromosome: Annotated[np.ndarray, Kept("feature")]
    position: Annotated[np.ndarray, Kept("feature")]
    effect_allele: Annotated[np.ndarray, Kept("feature")]
    other_allele: Annotated[np.ndarray, Kept("feature")]
    counts: Annotated[dict[str, int], Kept()]  # at each step of quality control
    # Some saved fits lack these.
    frequency: Annotated[Any, Kept("feature")] = None  # of the effect allele
    heritability_scale: Annotated[str | None, Shown()] = None
    trait_sd: Annotated[Any, Kept()] = None  # that the standard errors imply; zero if there were none

    @property
    def features(self) -> np.ndarray:
        return distinct_names(self.id, self.n_features_in)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({name: getattr(self, name) for name in _VARIANT_COLUMNS})


class PolygenicScore(Estimator):
    """Per-allele weights from a GWAS and an LD reference: effects of several sizes, over a polygenic background.

    Parameters
    ----------
    method : "auto", "gibbs" or "cavi"
        The first runs one chain until the score is settled; the second runs several, as long as asked. Both allow for
        a small reference. ``"cavi"`` is the paper's: one slab, as in :class:`SummaryRegression`, and LD taken as exact.
    inclusion_prior : float or None
        The share of variants that are causal, which leaves no background. ``None`` learns both.
    max_iter, tol
        ``"auto"`` stops when Monte Carlo error is under ``10 * tol`` of the score's variance. ``"cavi"`` stops when a
        sweep moves no effect by ``tol`` standard errors, and no probability by ``tol``.
    num_warmup, num_samples, num_chains
        For ``"gibbs"``.
    n_jobs : int or None
        Threads for the blocks; ``None`` uses every core.
    random_state : int, Generator or None
        Only ``"gibbs"`` varies from run to run without one.
    progress : bool

    Attributes
    ----------
    weights_ : DataFrame
        ``id``, ``chromosome``, ``position``, ``effect_allele``, ``other_allele``, ``weight`` and ``inclusion_prob`` of
        each variant that passed quality control. A weight is per copy of the effect allele, in the GWAS's units.
    heritability_, inclusion_prior_ : float
        The share of the trait's variance that these variants explain, and the share that have more than the background.
    background_share_ : float
        Of the heritability.
    heritability_scale_ : str
        For cases and controls it depends on their numbers; see :meth:`liability_heritability`.
    heritability_interval_, inclusion_prior_interval_ : [float, float] or None
        95% intervals, except under ``"cavi"``. ``"auto"`` gives the second only if its chain explored that share.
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

    _inputs, _result = Fitted(Variants), Fitted(ScoreResult)

    def __init__(
        self,
        method: str = "auto",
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
        check_choice("method", self.method, ("auto", "cavi", "gibbs"))
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        check_sumstats(sumstats)
        if not isinstance(ld, LDReference):
            raise InputError("ld must come from ld_from_plink, ld_from_matrices or open_ld in sparsebayes.genetics.")
        control = Control() if self.method == "gibbs" else check_control(self)
        rng = make_rng(0 if self.random_state is None and self.method == "auto" else self.random_state)
        options = Options(
            self.method, control, check_schedule(self), self.inclusion_prior, block_jobs=self.n_jobs, client=client
        )
        ld = ld.suited_to(table := standard_table(sumstats))
        data = harmonise(table, ld, notes := Notes(list(ld.notes)))
        (matrix, sizes), kept = ld.subset(data.keep), ld.variants[data.keep]
        scale = describe_scale(table.attrs["case_control"], data.trait_sd)
        notes.add(f"{data.n_swapped} kept variants had their alleles swapped to the reference's.")
        notes.add(f"The heritability is on {scale}.")
        if len(kept) < np.sum(ld.variants["frequency"] != 0) / 2 and len(kept) < len(sumstats) / 2:
            notes.alert(f"Only {len(kept)} of {len(sumstats)} variants were kept; qc_ says why.")
        problem = Problem(data.effects, matrix, 1 / data.n, per_allele=data.per_allele, reference_size=ld.n_people)
        if ld.n_people is None and self.method != "cavi":
            notes.add("The LD is taken as exact, since the number of people behind it is not known.")
        try:
            result = fit(problem, options, rng)
        except DivergenceError as error:
            raise InputError(_describe_divergence(kept, sizes, error.position)) from None
        columns = {
            name: kept[column].fillna("").to_numpy(int if name == "position" else object)
            for name, column in _VARIANT_COLUMNS.items()
        }
        columns |= {"id": usable_ids(kept, data.ids), "frequency": data.frequency, "heritability_scale": scale}
        columns["trait_sd"] = float(np.nan_to_num(data.trait_sd))
        counts = {"read": len(sumstats), **data.dropped, "kept": len(kept)}
        return self._adopt(Variants(n_features_in=len(kept), counts=counts, **columns), result, notes=notes)

    @property
    def weights_(self) -> pd.DataFrame:
        return self._inputs.table().assign(weight=self.coef_, inclusion_prob=self.inclusion_prob_)

    @property
    def qc_(self) -> pd.Series:
        return pd.Series(self._inputs.counts, name="variants").rename_axis("step")

    def to_arviz(self, sumstats: Any = None, ld: Any = None) -> "xr.DataTree":
        """Labelled draws. Given the data, also ``observed_data``, ``posterior_predictive`` and ``log_likelihood``.

        Those are of the standardised marginal effects, and need draws of the weights, which ``"gibbs"`` does not keep.
        """
        if sumstats is None and ld is None:
            return super().to_arviz()
        if not isinstance(ld, LDReference) or "weight" not in (result := self._result).draws().variables:
            raise InputError("Give the fit's own sumstats and ld, for a fit by method='auto' or 'cavi'.")
        check_sumstats(sumstats)
        ld = ld.suited_to(table := standard_table(sumstats))
        data = harmonise(table, ld, Notes())
        if not np.array_equal(usable_ids(ld.variants[data.keep], data.ids), self._inputs.id):
            raise InputError("These data leave other variants than the fit has. Give its own sumstats and ld.")
        draws, weights = result.every_draw("weight", self._drawn_features())
        coef, matrix = weights / data.per_allele, ld.subset(data.keep)[0]
        return self._checked_tree(check(draws, coef, data.effects, matrix, data.n**-0.5, result.seed), self._inputs.id)

    def predict(self, bed_path: Any) -> pd.Series:
        """Each person's score, from one ``.bed``, ``.pgen`` or VCF file, or a list: the sum of ``plink2 --score``.

        Where sample IDs repeat, the index has the family too. ``attrs["n_filled"]`` counts the missing genotypes.
        """
        table = score_people(self._scoring_weights(), bed_path)
        scores = table.set_index("sample" if table["sample"].is_unique else ["family", "sample"])["score"]
        scores.attrs = {"n_filled": int(table["n_filled"].sum())}
        return scores

    def predict_table(self, genotypes: Any) -> pd.DataFrame:
        """The same, with a row for each person: ``sample``, ``score``, ``family`` and ``n_filled``."""
        return score_people(self._scoring_weights(), genotypes)[["sample", "score", "family", "n_filled"]]

    def evaluate(
        self, scores: pd.Series, phenotype: pd.Series, covariates: Any = None, ci_prob: float = 0.95
    ) -> Evaluation:
        """The R², or for two classes the AUC, that the ``scores`` of :meth:`predict` add to the covariates.

        People are matched by name, and those with a gap are left out. They must not have been in the GWAS.
        """
        table = _by_person(scores, phenotype, covariates)
        trait, known = table.iloc[:, 1], table.iloc[:, 2:]
        if trait.dtype.kind not in "biuf" and trait.nunique() != 2:
            raise InputError(f"The phenotype must be numbers or two classes, but has {name_some(trait.unique())}.")
        values = trait.to_numpy(float) if trait.dtype.kind in "biuf" else 1.0 * (trait == _case(trait)).to_numpy()
        coded = encode(known, learn_levels(known, Notes())) if known.shape[1] else np.empty((len(table), 0))
        rng = np.random.default_rng(self._result.seed)
        return evaluate(table.iloc[:, 0].to_numpy(float), values, coded, tails(ci_prob), rng)

    def liability_heritability(self, prevalence: float) -> float:
        """``heritability_`` of a disease on the liability scale, given its prevalence in the population."""
        check_positive("prevalence", prevalence, below=1)
        if (trait_sd := self._inputs.trait_sd) is None:
            raise InputError("This fit was saved without the scale of its trait. Fit it again.")
        return self.heritability_ * to_liability(prevalence, trait_sd or 1.0)

    def write_weights(
        self,
        path: str | os.PathLike,
        layout: str = "plink",
        *,
        name: str = "sparsebayes",
        trait: str = "NR",
        genome_build: str = "NR",
    ) -> None:
        """For ``plink2 --score FILE header``; for its ``--read-freq``, with ``layout="plink_frequencies"``; or, with
        ``"pgs_catalog"``, as that catalogue's scoring file, which states the last three arguments.
        """
        check_choice("layout", layout, LAYOUTS)
        check_choice("genome_build", genome_build, BUILDS)
        about = {"pgs_name": name, "trait_reported": trait, "genome_build": genome_build}
        write_weights(self._scoring_weights(), path, layout, about)

    def _scoring_weights(self) -> pd.DataFrame:
        return self.weights_.assign(frequency=np.nan if self._inputs.frequency is None else self._inputs.frequency)

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        rows = self._result.rows(ci_prob)
        return (
            self._inputs.table()
            .iloc[rows.pop("feature")]
            .rename(columns={"id": "feature"})
            .reset_index(drop=True)
            .assign(**rows)
        )


def _describe_divergence(variants: pd.DataFrame, sizes: np.ndarray, position: int) -> str:
    number = np.searchsorted(np.cumsum(sizes), position, side="right")
    block = variants.iloc[sizes[:number].sum() : sizes[: number + 1].sum()]
    return (
        f"The fit diverged at {variants['id'].iloc[position]}, in the LD block on chromosome "
        f"{block['chromosome'].iloc[0]} from {block['position'].iloc[0]} to {block['position'].iloc[-1]}. "
        "The reference does not match the GWAS there: use one of the same ancestry, or leave that region out."
    )


def _by_person(scores: pd.Series, phenotype: Any, covariates: Any) -> pd.DataFrame:
    """The scores, the phenotype and the covariates, for the people who have them all."""
    parts = [pd.DataFrame(scores), pd.DataFrame(phenotype)] + [pd.DataFrame(covariates)] * (covariates is not None)
    for at, part in enumerate(parts):
        by_position = isinstance(part.index, pd.RangeIndex) and len(part) == len(scores)
        parts[at] = part = part.set_axis(as_names(parts[0].index if by_position else part.index))
        if part.index.has_duplicates:
            raise InputError(f"{name_some(part.index[part.index.duplicated()])} is listed twice. Give families too.")
    if not parts[1].index.isin(parts[0].index).any():
        raise InputError(
            f"Nobody with a phenotype ({name_some(parts[1].index, 3)}) has a score ({name_some(parts[0].index, 3)})."
        )
    table = pd.concat(parts, axis=1, join="inner").dropna()
    return table.set_axis([f"{at} {name}" for at, name in enumerate(table.columns)], axis=1).infer_objects()


def _case(trait: pd.Series) -> Any:
    """Of two named classes, the rarer."""
    return trait.value_counts().sort_index().idxmin()
