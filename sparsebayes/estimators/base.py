"""What all estimators share: names, notes, convergence, ArviZ and saving."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..data.names import numbered
from ..data.validation import Labelled, check_matrix
from ..errors import DataWarning, InputError
from ..inference.ascent import Control, Run
from ..inference.sampling import Schedule
from ..posterior.calibration import FDR, Calibration, measured
from ..posterior.diagnostics import Check, iteration_checks
from ..posterior.draws import Draws, Kind, Variable
from ..posterior.selection import q_values
from ..posterior.storage import SavedFit, write_fit
from .arguments import check_count, check_positive

if TYPE_CHECKING:
    import xarray as xr


class Estimator(BaseEstimator):
    """A subclass fits inside ``_fitting()``, lists what it fitted, and can draw from its posterior."""

    # Fitted arrays with their dimensions, and other fitted values. The names are part of the file format.
    _arrays: ClassVar[dict[str, tuple[str, ...]]] = {
        "feature_names_in_": ("feature",),
        "trace_": ("iteration",),
    }
    _facts: ClassVar[tuple[str, ...]] = (
        "n_features_in_",
        "n_iter_",
        "converged_",
        "notes_",
        "_checks",
        "_kind",
        "_seed",
    )

    max_iter: int
    tol: float
    num_warmup: int
    num_samples: int
    num_chains: int
    progress: bool

    n_features_in_: int
    notes_: list[str]
    support_: np.ndarray
    _kind: Kind
    _seed: int  # of the draws that are made on request
    _stored_draws: Draws | None

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The selected features, with estimates, equal-tailed intervals and inclusion probabilities.

        A point estimate has no interval columns. ``attrs["notes"]`` repeats ``notes_``, and ``attrs["calibration"]``
        says how well this method's probabilities held in simulations.
        """
        check_is_fitted(self)
        table = self._summary(ci_prob)
        table.attrs = {"notes": list(self.notes_), "calibration": str(self._calibration)}
        return table

    def select(self, fdr: float = 0.05, ci_prob: float = 0.95) -> pd.DataFrame:
        """The most probable rows of :meth:`summary`, of which a share of at most ``fdr`` is expected to be false.

        ``q_value`` is the smallest ``fdr`` that selects the row. Nothing with an inclusion probability of 0.5 or
        less is selected, even where the rate would leave room for it. A method whose realised rate was over
        twice the chosen one in any simulation warns.
        """
        self._check_fdr(fdr)
        table = self.summary(ci_prob)
        if self._calibration.selects_too_freely:
            found = f"in simulations of this method, asking for {FDR:.0%} gave up to {max(self._calibration.fdr):.0%}"
            warnings.warn(f"The false discovery rate may be higher than asked: {found}.", DataWarning, stacklevel=2)
        table["q_value"] = q_values(table["inclusion_prob"].to_numpy())
        return table[table["q_value"] <= fdr].reset_index(drop=True)

    def to_arviz(self) -> "xr.DataTree":
        """Labelled draws. ``posterior.attrs["inference"]`` is ``"mcmc"``, ``"variational"`` or ``"point"``."""
        return self._draws().to_tree()

    def diagnostics(self) -> pd.DataFrame:
        """The checks behind ``converged_``: each one's value, its limit and whether it passed."""
        check_is_fitted(self)
        return (
            pd.DataFrame(self._checks, columns=["check", *Check._fields[1:]]).drop(columns="advice").set_index("check")
        )

    def save(self, path: str | os.PathLike) -> None:
        """Write the fit as netCDF, for :func:`sparsebayes.load` or ArviZ."""
        draws = self._draws()
        arrays = {
            name: Variable(dims, getattr(self, name)) for name, dims in self._arrays.items() if hasattr(self, name)
        }
        facts = {name: getattr(self, name) for name in self._facts}
        write_fit(SavedFit(self._class_name, self._fitted_parameters, facts, arrays, draws), path)

    @classmethod
    def _restore(cls, saved: SavedFit) -> Self:
        estimator = cls(**saved.parameters)
        estimator.__dict__.update(saved.facts, **{name: array.values for name, array in saved.arrays.items()})
        estimator._checks = [Check(*fields) for fields in saved.facts["_checks"]]
        estimator._stored_draws, estimator._fitted_parameters = saved.draws, saved.parameters
        return estimator

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        raise NotImplementedError

    def _check_fdr(self, fdr: float) -> None:
        check_positive("fdr", fdr, below=1)

    def _variant(self) -> list[str]:
        """What, beside the method, decides how well the probabilities are calibrated."""
        return []

    @property
    def _class_name(self) -> str:
        """Of our own class, even for a user's subclass."""
        return next(cls.__name__ for cls in type(self).__mro__ if cls.__module__.startswith(f"{__package__}."))

    @property
    def _variant_name(self) -> str:
        return ", ".join([self._class_name, self._fitted_parameters["method"], *self._variant()])

    @property
    def _calibration(self) -> Calibration:
        return measured(self._variant_name)

    def _make_draws(self, rng: np.random.Generator) -> Draws:
        raise NotImplementedError

    def _draws(self) -> Draws:
        check_is_fitted(self)
        return self._stored_draws or self._make_draws(np.random.default_rng(self._seed))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "converged_")

    @property
    def _feature_names(self) -> np.ndarray:
        if hasattr(self, "feature_names_in_"):
            return np.array(numbered(self.feature_names_in_.tolist()), dtype=object)
        return np.array([f"x{position}" for position in range(self.n_features_in_)], dtype=object)

    @contextmanager
    def _fitting(self, features: np.ndarray | None, n_features: int, rng: np.random.Generator) -> Iterator[None]:
        """Replace the earlier fit, or keep it whole if this one fails; then warn of what needs a look."""
        earlier = dict(vars(self))
        for name in (*self._arrays, *self._facts):
            self.__dict__.pop(name, None)
        self.n_features_in_, self.notes_, self._stored_draws = n_features, [], None
        self._seed, self._fitted_parameters = int(rng.integers(2**31)), self.get_params(deep=False)
        self._alerts: list[str] = []
        if features is not None:
            self.feature_names_in_: np.ndarray = features
        try:
            yield
        except BaseException:
            self.__dict__ = earlier
            raise
        self.converged_ = all(check.passed for check in self._checks)
        if self._calibration.covers_too_rarely and self.support_.any():
            self.notes_.append(str(self._calibration))
        for alert in self._alerts:
            warnings.warn(alert, DataWarning, stacklevel=4)
        if not self.converged_:
            failures = [
                f"{c.name} is {c.value:.4g} (limit {c.limit:g}): {c.advice}" for c in self._checks if not c.passed
            ]
            self.notes_.append(f"The fit did not converge; {'; '.join(failures)}.")
            warnings.warn(self.notes_[-1], ConvergenceWarning, stacklevel=4)

    def _alert(self, message: str) -> None:
        """Keep a note, and raise it as a warning when the fit is complete."""
        self.notes_.append(message)
        self._alerts.append(message)

    def _record_run(self, run: Run, kind: Kind, shift: float = 0.0) -> None:
        """``shift`` takes the objective from the fit's units to the user's."""
        self._kind, self.n_iter_, self.trace_ = kind, len(run.trace), np.array(run.trace) + shift
        self._checks = iteration_checks(self.n_iter_, self.max_iter, run.converged)

    def _record_chains(self, checks: list[Check], n_iter: int, interrupted: bool = False) -> None:
        if interrupted:
            planned = self.num_warmup + self.num_samples
            checks = [Check("iterations", n_iter, planned, False, "sampling was interrupted"), *checks]
        self._kind, self.n_iter_, self._checks = "mcmc", n_iter, checks

    def _control(self) -> Control:
        check_count("max_iter", self.max_iter)
        check_positive("tol", self.tol if self.tol != 0 else 1.0)
        return Control(self.max_iter, self.tol, bool(self.progress))

    def _schedule(self) -> Schedule:
        check_count("num_warmup", self.num_warmup)
        check_count("num_samples", self.num_samples, least=8)
        check_count("num_chains", self.num_chains)
        if (n_jobs := getattr(self, "n_jobs", None)) is not None and (not isinstance(n_jobs, Integral) or not n_jobs):
            raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
        counts = int(self.num_warmup), int(self.num_samples), int(self.num_chains)
        return Schedule(*counts, bool(self.progress), n_jobs and int(n_jobs))

    def _check_new(self, X: Any, **options: Any) -> Labelled:
        """Check new data, and put its columns in the fitted order."""
        check_is_fitted(self)
        data = check_matrix(
            X, features=getattr(self, "feature_names_in_", None), layer=getattr(self, "layer", None), **options
        )
        if data.values.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {data.values.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return data
