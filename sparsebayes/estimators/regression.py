"""The Spike-and-Slab LASSO."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ..data.design import COLLINEAR, Design, make_design
from ..data.memory import require_memory
from ..data.names import numbered
from ..data.pairing import check_response
from ..data.validation import Labelled, as_names, check_matrix, check_vector, match_labels
from ..errors import InputError, name_some
from ..inference.regression import gibbs, path
from ..inference.regression.coordinate import slab_probability
from ..inference.sampling import FEWEST_STORED
from ..posterior.credible_sets import find_credible_sets
from ..posterior.diagnostics import chain_checks, iteration_checks, likeliest
from ..posterior.draws import Draws, Variable
from ..posterior.intervals import draws_interval, tails
from .arguments import check_choice, check_count, check_ladder, check_positive, make_rng
from .base import Estimator

_MODE_METHODS = ("coordinate", "em")
_AUTOMATIC_SCREEN, _MOST_SET_MEMBERS = 5000, 1000


class SpikeSlabLasso(RegressorMixin, Estimator):
    """Sparse linear regression that shrinks small effects to zero and leaves large ones nearly alone.

    Each coefficient is Laplace with rate ``slab`` with probability ``inclusion_prior``, and otherwise with the
    far larger rate ``spike`` (:func:`sparsebayes.models.spike_slab_lasso`). The rates apply to columns scaled
    to unit variance, in the units of y.

    Parameters
    ----------
    method : "coordinate", "em", "gibbs", "svi" or "nuts"
        Two ways to a mode; the posterior; or NumPyro's SVI and NUTS, for small problems. The last three start
        at the mode, and use the last spike of a given ladder.
    spike : "auto", "cv", a number or an increasing ladder
        λ0. ``"auto"`` aims at the true features. ``"cv"`` aims at prediction, and keeps more.
    slab, inclusion_prior, noise_variance : float or None
        λ1, θ and σ². ``None`` sets the slab from the spread of y, and learns the others; θ under Beta(1, p).
    unpenalized : list or None
        Names or positions of columns that are always kept, unshrunk. There is always an intercept.
    screen : "auto", int or None
        How many columns to sample, chosen around the mode. ``"auto"`` is 5000 and ``None`` is all.
    max_iter, tol
        For each spike: the most sweeps, and the change in noise standard deviations under which they stop.
    num_warmup, num_samples, num_chains, n_jobs
        For the samplers. Gibbs chains run on ``n_jobs`` threads; ``None`` uses every core.
    layer : str or None
        The layer of an AnnData to use, in place of its ``X``.
    random_state : int, Generator or None
    progress : bool

    Attributes
    ----------
    coef_, intercept_, noise_variance_
        The mode, or the posterior mean, in the data's units.
    coef_path_, spike_path_ : (spikes, p) and (spikes,) arrays
        The mode at each spike.
    inclusion_prob_, support_ : (p,) arrays
        For a mode, the probability is conditional on it, and the support is its non-zero entries.
    spike_, slab_, inclusion_prior_, converged_, n_iter_, notes_

    Examples
    --------
    >>> import sparsebayes as sb
    >>> X, y, _ = sb.datasets.make_blocks(correlation=0.5, random_state=0)
    >>> sb.SpikeSlabLasso().fit(X, y).support_.nonzero()[0].tolist()
    [0, 50, 100, 150, 200, 250]
    """

    _arrays: ClassVar = Estimator._arrays | {
        **dict.fromkeys(["coef_", "inclusion_prob_", "support_"], ("feature",)),
        "coef_path_": ("spike", "feature"),
        "spike_path_": ("spike",),
        "_sampled": ("sampled_feature",),
        "_candidates": ("candidate",),
        "_candidate_correlation": ("candidate", "other_candidate"),
    }
    _facts: ClassVar = (*Estimator._facts, "intercept_", "noise_variance_", "spike_", "slab_", "inclusion_prior_")

    def __init__(
        self,
        method: str = "coordinate",
        *,
        spike: Any = "auto",
        slab: float | None = None,
        inclusion_prior: float | None = None,
        noise_variance: float | None = None,
        unpenalized: Any = None,
        screen: int | str | None = "auto",
        max_iter: int = 10_000,
        tol: float = 1e-8,
        num_warmup: int = 500,
        num_samples: int = 1000,
        num_chains: int = 4,
        n_jobs: int | None = None,
        layer: str | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.method = method
        self.spike = spike
        self.slab = slab
        self.inclusion_prior = inclusion_prior
        self.noise_variance = noise_variance
        self.unpenalized = unpenalized
        self.screen = screen
        self.max_iter = max_iter
        self.tol = tol
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.n_jobs = n_jobs
        self.layer = layer
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any, coef_init: Any = None) -> Self:
        """Fit to samples by features, dense or sparse. ``coef_init`` starts the ladder, in the data's units."""
        self._check_arguments()
        data, rng = check_matrix(X, min_samples=3, layer=self.layer), make_rng(self.random_state)
        y, (n, p) = check_response(X, y), data.values.shape
        stored = 2 * data.values.nnz if sparse.issparse(data.values) else n * p
        require_memory(
            stored + 50 * p, "The scaled copy of X and the path", "Keep fewer features, or pass X as sparse."
        )
        with self._fitting(data.features, p, rng):
            free = self._free_columns()
            design = make_design(data.values, y, free, self._feature_names)
            self._check_design(design, y, free)
            modes = self._follow_path(design, data, y, free, self._start(coef_init, design), rng)
            self._record_mode(modes, design, free)
            if self.method not in _MODE_METHODS:
                self._sample(modes, design, data, y, free, rng)
            if not np.delete(self.support_, free).any() and not (self._kind != "point" and self._find_sets(0.95)):
                self._alert("Nothing was found: no feature explains more of y than chance would.")
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The expected response."""
        return self._check_new(X).values @ self.coef_ + self.intercept_

    def predict_interval(self, X: Any, ci_prob: float = 0.95) -> np.ndarray:
        """Each sample's lower and upper end for a new response, noise included. It needs a posterior."""
        values, draws, levels = self._check_new(X).values, self._posterior_draws("Prediction intervals"), tails(ci_prob)
        coef, sd = draws["coef"].values.reshape(-1, len(self._sampled)), np.sqrt(draws["noise_variance"].values.ravel())
        ends = np.empty((values.shape[0], 2))
        for rows in np.array_split(np.arange(len(ends)), len(ends) // 200 + 1):
            means = (values[rows][:, self._sampled] @ coef.T + draws["intercept"].values.ravel())[:, None]
            low, high = np.min(means - 9 * sd, axis=2), np.max(means + 9 * sd, axis=2)
            for _ in range(30):  # bisection, on the CDF of the mixture over draws
                middle = (low + high) / 2
                under = ndtr((middle[..., None] - means) / sd).mean(axis=2) < levels
                low, high = np.where(under, middle, low), np.where(under, high, middle)
            ends[rows] = (low + high) / 2
        return ends

    def credible_sets(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Sets of interchangeable features, each of which holds a real effect with at least this probability.

        A row for each member: its ``set``, ``feature`` and ``inclusion_prob``, and the set's ``coverage``.
        """
        tails(ci_prob)
        self._posterior_draws("Credible sets")
        sets = self._find_sets(ci_prob)
        names, features = self._feature_names, self._sampled[self._candidates]
        rows = [
            (number, names[j], self.inclusion_prob_[j], coverage)
            for number, (members, coverage) in enumerate(sets, 1)
            for j in features[members]
        ]
        return pd.DataFrame(rows, columns=["set", "feature", "inclusion_prob", "coverage"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _find_sets(self, prob: float) -> list[tuple[list[int], float]]:
        assert self._stored_draws is not None
        included = self._stored_draws.variables["included"].values.reshape(-1, len(self._sampled))
        return find_credible_sets(included[:, self._candidates] > 0, self._candidate_correlation, prob)

    def _posterior_draws(self, wanted: str) -> dict[str, Variable]:
        check_is_fitted(self)
        if self._kind == "point":
            raise InputError(f"{wanted} need a posterior, and this fit is a mode. Fit with method='gibbs'.")
        return self._draws().variables

    def _check_arguments(self) -> None:
        check_choice("method", self.method, (*_MODE_METHODS, "gibbs", "svi", "nuts"))
        if isinstance(self.spike, str):
            check_choice("spike, unless it is numbers,", self.spike, ("auto", "cv"))
            if self.spike == "cv":
                check_choice("With spike='cv', method", self.method, _MODE_METHODS)
        check_positive("slab", self.slab, optional=True)
        check_positive("inclusion_prior", self.inclusion_prior, below=1, optional=True)
        check_positive("noise_variance", self.noise_variance, optional=True)
        if self.screen is not None and self.screen != "auto":
            check_count("screen", self.screen, alternative=", 'auto' or None")

    def _free_columns(self) -> np.ndarray:
        given = [] if self.unpenalized is None else np.atleast_1d(self.unpenalized).tolist()
        if all(
            isinstance(each, int) and not isinstance(each, bool) and 0 <= each < self.n_features_in_ for each in given
        ):
            return np.array(given, dtype=int)
        return match_labels(self._feature_names, as_names(pd.Index(given)), "For unpenalized, the columns of X")

    def _check_design(self, design: Design, y: np.ndarray, free: np.ndarray) -> None:
        if design.y @ design.y <= max(COLLINEAR**2 * np.var(y) * len(y), (1e-15 * np.linalg.norm(y)) ** 2):
            raise InputError(
                "y is constant, or the unpenalised columns give it exactly, so nothing is left to explain."
            )
        if len(idle := np.setdiff1d(np.flatnonzero(design.inverse_scale == 0), free)):
            self._alert(
                f"{len(idle)} feature(s) are constant, or given by the unpenalised columns, and cannot be selected: "
                f"{name_some(self._feature_names[idle])}."
            )

    def _start(self, coef_init: Any, design: Design) -> np.ndarray | None:
        if coef_init is None:
            return None
        values, names = check_vector(coef_init, "coef_init")
        if names is not None and hasattr(self, "feature_names_in_"):
            values = values[match_labels(names, self._feature_names, "The labels of coef_init")]
        if len(values) != self.n_features_in_:
            raise InputError(f"coef_init has {len(values)} entries for {self.n_features_in_} features.")
        return values / np.where(design.inverse_scale > 0, design.inverse_scale, np.inf)

    def _follow_path(
        self,
        design: Design,
        data: Labelled,
        y: np.ndarray,
        free: np.ndarray,
        start: np.ndarray | None,
        rng: np.random.Generator,
    ) -> path.Path:
        control, slab = self._control(), self.slab or path.first_noise_variance(design) ** -0.5
        settings = path.Settings(slab, self.inclusion_prior, self.noise_variance, self.method == "em")
        if not isinstance(self.spike, str):
            spikes = check_ladder("spike", self.spike)
            if self.slab and spikes[0] < slab:
                raise InputError(f"spike must be at least slab, but starts at {spikes[0]:g} where slab is {slab:g}.")
            return path.follow(design, spikes, settings._replace(slab=min(slab, spikes[0])), control, start)
        noise_variance, chosen = self.noise_variance, None
        if noise_variance is None:
            noise_variance, chosen = path.choose_noise_variance(design, settings, control)
        settings = settings._replace(noise_variance=noise_variance)
        if self.spike == "auto":
            return path.follow_to(
                design, path.automatic_ladder(design, noise_variance, slab), settings, control, start, chosen
            )
        if len(y) < 10 + len(free):
            raise InputError(f"spike='cv' needs at least {10 + len(free)} samples.")
        spikes, rough = path.prediction_ladder(design, noise_variance, slab), control._replace(tol=path.ROUGH_TOLERANCE)

        def errors(held_out: np.ndarray) -> np.ndarray:
            own = make_design(data.values[~held_out], y[~held_out], free, self._feature_names)
            coef, intercept = _in_units(path.follow(own, spikes, settings, rough).coefs, own, free)
            return np.sum((data.values[held_out] @ coef.T + intercept - y[held_out, None]) ** 2, axis=0)

        return path.follow(design, spikes[: path.best_rung(errors, len(y), rng) + 1], settings, control, start)

    def _record_mode(self, modes: path.Path, design: Design, free: np.ndarray) -> None:
        self._kind, self.n_iter_, self.spike_path_ = "point", modes.n_iter, modes.spikes
        self._checks = iteration_checks(modes.n_iter, self.max_iter, modes.converged)
        self.spike_, self.slab_, self.inclusion_prior_, self.noise_variance_ = map(float, modes.penalty)
        self.coef_path_, intercepts = _in_units(modes.coefs, design, free)
        self.coef_, self.intercept_ = self.coef_path_[-1].copy(), float(intercepts[-1])
        self.inclusion_prob_ = slab_probability(modes.coefs[-1], *modes.penalty[:3]) * (design.inverse_scale > 0)
        self.support_ = self.coef_ != 0
        self.inclusion_prob_[free] = 1.0

    def _sample(
        self,
        modes: path.Path,
        design: Design,
        data: Labelled,
        y: np.ndarray,
        free: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        (n, p), schedule, mode = data.values.shape, self._schedule(), modes.coefs[-1]
        chosen = path.screen(design, mode, _AUTOMATIC_SCREEN if self.screen == "auto" else self.screen)  # type: ignore[arg-type]
        n_draws = FEWEST_STORED if self.method == "gibbs" else schedule.num_chains * schedule.num_samples + n
        require_memory(
            (2 * n + 8 * n_draws) * len(chosen) + 3 * n * n_draws, f"method={self.method!r}", "Use a smaller screen."
        )
        if len(chosen) < np.count_nonzero(design.inverse_scale):
            self.notes_.append(
                f"Only the {len(chosen)} features nearest to the mode were sampled; the rest are taken as zero."
            )
        if isinstance(self.spike, str):
            # Unlike at a mode, every spike coefficient varies; together they must explain little of the noise.
            self.spike_ = max(self.spike_, float(10 * np.sqrt(2 * len(chosen) / self.noise_variance_)))
        prior = (self.spike_, self.slab_, self.inclusion_prior, self.noise_variance, (1.0, self.noise_variance_))
        problem = gibbs.Problem(design.dense(chosen), design.y, design.degrees_of_freedom, p, *prior)
        if self.method == "gibbs":
            chains = gibbs.sample_gibbs(problem, mode[chosen], schedule, rng)
            draws, means = chains.joint_draws(), chains.means()
            stats = {"lp": draws["lp"]}
            self._judge(draws, means, stats, chains.n_draws, chains.interrupted)
        else:
            from ..inference.regression.stock import fit_stock  # only these methods pay for importing JAX

            plan = schedule if self.method == "nuts" else self._control()
            (draws, stats), run = fit_stock(problem, design.basis, mode[chosen], plan, rng)
            means = {name: values.mean(axis=(0, 1)) for name, values in draws.items()}
            if run is None:
                self._judge(draws, means, stats, schedule.num_samples)
            else:
                self._record_run(run, "variational")
        self._record_means(means, problem, design, chosen, free)
        self._record_draws(draws, stats, design, data, y, chosen, free, rng)

    def _judge(self, draws: dict, means: dict, stats: dict, n_draws: int, interrupted: bool = False) -> None:
        identified = [draws["coef"][..., likeliest(means["inclusion"])], draws["noise_variance"], stats["lp"]]
        self._record_chains(chain_checks(identified, stats.get("diverging")), self.num_warmup + n_draws, interrupted)

    def _record_means(
        self, means: dict, problem: gibbs.Problem, design: Design, chosen: np.ndarray, free: np.ndarray
    ) -> None:
        coef, self.inclusion_prob_ = np.zeros((2, self.n_features_in_))
        coef[chosen], self.inclusion_prob_[chosen], self.inclusion_prob_[free] = means["coef"], means["inclusion"], 1.0
        self.coef_, intercept = _in_units(coef, design, free)
        self.intercept_, self.support_ = float(intercept), self.inclusion_prob_ > 0.5
        self.noise_variance_ = float(self.noise_variance or means["noise_variance"])
        self.inclusion_prior_ = float(self.inclusion_prior or means["inclusion_rate"])
        likely = likeliest(means["inclusion"], _MOST_SET_MEMBERS, 1e-3)
        self._sampled = np.union1d(chosen, free)
        self._candidates = np.searchsorted(self._sampled, chosen[likely])
        self._candidate_correlation = problem.columns[likely] @ problem.columns[likely].T / len(design.y)

    def _record_draws(
        self,
        draws: dict,
        stats: dict,
        design: Design,
        data: Labelled,
        y: np.ndarray,
        chosen: np.ndarray,
        free: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        shape, sd = draws["noise_variance"].shape, np.sqrt(draws["noise_variance"])[..., None]
        others = design.unpenalized(draws["coef"], chosen, sd * rng.standard_normal((*shape, len(free) + 1)))
        order = np.argsort(np.concatenate([chosen, free]))
        coef = np.concatenate([draws["coef"] * design.inverse_scale[chosen], others[..., 1:]], axis=-1)[..., order]
        included = np.concatenate([draws["included"], np.ones((*shape, len(free)))], axis=-1)[..., order].astype(
            np.int8
        )
        variables = {"coef": Variable(("feature",), coef), "included": Variable(("feature",), included)}
        variables |= {
            "intercept": Variable((), others[..., 0]),
            "noise_variance": Variable((), draws["noise_variance"]),
        }
        samples = numbered([data.sample(row) for row in range(len(y))])
        coords = {"feature": self._feature_names[self._sampled], "observation": np.array(samples, dtype=object)}
        kept = Draws(self._kind, variables, coords, stats).thinned(len(y))
        coef, intercept, noise = (kept.variables[name].values for name in ("coef", "intercept", "noise_variance"))
        fitted = (data.values[:, self._sampled] @ coef.reshape(-1, len(order)).T).T.reshape(*noise.shape, -1)
        squares = (y - fitted - intercept[..., None]) ** 2 / noise[..., None]
        self._stored_draws = kept._replace(
            log_likelihood=-(squares + np.log(2 * np.pi * noise)[..., None]) / 2, observed="y"
        )

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        tails(ci_prob)
        names, chosen = self._feature_names, np.flatnonzero(self.support_)
        chosen = chosen[np.argsort(-self.inclusion_prob_[chosen], kind="stable")]
        table = {"feature": names[chosen], "estimate": self.coef_[chosen]}
        if self._kind != "point":
            draws = self._draws().variables["coef"].values[..., np.searchsorted(self._sampled, chosen)]
            table["lower"], table["upper"] = draws_interval(draws, ci_prob)
        return pd.DataFrame(table | {"inclusion_prob": self.inclusion_prob_[chosen]})

    def _make_draws(self, rng: np.random.Generator) -> Draws:
        variables = {
            name: Variable((), np.full((1, 1), getattr(self, f"{name}_"))) for name in ("intercept", "noise_variance")
        }
        coef = {"coef": Variable(("feature",), self.coef_[None, None])}
        return Draws("point", coef | variables, {"feature": self._feature_names}, {})


def _in_units(scaled: np.ndarray, design: Design, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients of the user's columns, and the intercept, for each row of scaled ones."""
    coef, others = scaled * design.inverse_scale, design.unpenalized(scaled)
    coef[..., free] = others[..., 1:]
    return coef, others[..., 0]
