"""A few features that stand for a whole fit."""

import os
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from ..data.joins import same_samples
from ..data.matrix.operator import dense
from ..data.names import distinct_names
from ..data.validation import Labelled, check_matrix, feature_labels
from ..data.views import undetected
from ..errors import InputError
from ..posterior.adjustment import Adjustment
from ..posterior.draws import Draws, Variable
from ..posterior.record import Kept, Record, Shown
from ..posterior.shortlist.panel import Panel, Predictor
from ..posterior.storage import SavedFit, write_fit
from .inputs import Inputs, TwoInputs
from .views import new_views

if TYPE_CHECKING:
    from ..models.likelihoods import Likelihood


class AlonePredictor(Record):
    """The predictor for counts or proportions that were normalised by the listed features alone."""

    alone_mean: Annotated[Any, Kept("listed")] = None
    alone_covariance: Annotated[Any, Kept("listed", "other_listed")] = None
    alone_coef: Annotated[Any, Kept("listed", "output")] = None

    @classmethod
    def of(cls, predictor: Predictor) -> Self:
        return cls(alone_mean=predictor.mean, alone_covariance=predictor.covariance, alone_coef=predictor.coef)

    def with_offset(self, offset: np.ndarray) -> Predictor:
        return Predictor(mean=self.alone_mean, covariance=self.alone_covariance, coef=self.alone_coef, offset=offset)


class ListedAdjustment(Record):
    """The covariates' effects on the listed features, for a fit of what those leave."""

    listed_effects: Annotated[Any, Kept("covariate", "listed")] = None
    covariate_mean: Annotated[Any, Kept("covariate")] = None

    @classmethod
    def of(cls, adjustment: Adjustment) -> Self:
        return cls(listed_effects=adjustment.covariate_coef, covariate_mean=adjustment.covariate_mean)

    def residualize(self, values: np.ndarray, features: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        adjustment = Adjustment(covariate_coef=self.listed_effects, covariate_mean=self.covariate_mean)
        return adjustment.of_features(features).residualize(values, covariates)


class Listing(Record):
    """All that a shortlist saves beside the fit's inputs."""

    panel: Panel
    verb: Annotated[str, Kept()]  # the fit's own method: "transform", "predict" or "predict_proba"
    outputs: Annotated[np.ndarray, Kept("output")]  # their names
    sizes: Annotated[list[int], Kept()]  # of the fit's tables
    notes: Annotated[list[str], Shown()]
    alone: AlonePredictor = AlonePredictor()
    adjustment: ListedAdjustment = ListedAdjustment()
    covariate_coef: Annotated[np.ndarray | None, Kept("covariate", "output")] = None
    quantiles: Annotated[np.ndarray | None, Kept("quantile", "any_feature")] = None  # where features count by rank
    # The rest are as in ``OutcomeResult``, and ``doubt`` is the latent response's variance about the prediction.
    likelihood_fields: Annotated[dict[str, Any] | None, Kept()] = None
    class_labels: Annotated[list[Any] | None, Kept()] = None
    class_type: Annotated[str | None, Kept()] = None
    doubt: Annotated[float | None, Kept()] = None
    sharpness: Annotated[np.ndarray | None, Kept("level")] = None

    @property
    def likelihood(self) -> "Likelihood":
        from ..models.likelihoods import restore  # only a shortlist of an outcome pays for importing Numba

        return restore(self.likelihood_fields, self.class_labels, self.class_type)


def _available_for(*verbs: str) -> Any:
    return available_if(lambda shortlist: shortlist._listing.verb in verbs)


class Shortlist:
    """The fewest features from which a fit's scores or predictions can be had, as ``fit.shortlist(X)`` returns them.

    That method takes the fitted data, or more like them, and these:

    Parameters
    ----------
    n_features : int or None
        The length. For CCA it is of both tables together, or a pair.
    keep, max_features
        Without a length: the share to keep on held-out samples, and the most features to spend on it.
    components : list or None
        For scores: the names or positions of those that matter. ``transform`` gives only these.
    include, exclude : list or None
        Names or positions of features to put first, and to rule out.

    Attributes
    ----------
    table : DataFrame
        For each ``feature`` in order: the ``share_kept`` so far of the variance of the fit's output, on held-out
        samples; the ``frequency`` with which it or a stand-in is chosen in resamples; and its best ``stand_ins``.
    features : list
        For a fit of several views, each is named as ``view:feature``.
    notes_ : list

    Examples
    --------
    >>> import sparsebayes as sb
    >>> genes = sb.datasets.load_nutrimouse().genes
    >>> panel = sb.SparsePCA(3, random_state=0).fit(genes).shortlist(genes, 10)
    >>> panel.transform(genes[panel.features]).shape
    (40, 3)
    """

    def __init__(self, model: str, parameters: dict[str, Any], inputs: Inputs, listing: Listing) -> None:
        self._class_name, self._fitted_parameters, self._inputs, self._listing = model, parameters, inputs, listing

    @property
    def table(self) -> pd.DataFrame:
        panel, names = self._listing.panel, [self._feature_names(number) for number in range(len(self._listing.sizes))]
        stand_ins = [
            ", ".join(names[number][others[others >= 0]])
            for number, others in zip(panel.table, panel.stand_ins, strict=True)
        ]
        table = {"view": np.array(["X", "Y"])[panel.table]} if len(names) > 1 else {}
        table |= {
            "feature": np.array(self.features, dtype=object),
            "share_kept": panel.share_kept,
            "frequency": panel.frequency,
        }
        return pd.DataFrame(table | {"stand_ins": np.array(stand_ins, dtype=object)})

    @property
    def features(self) -> list[str]:
        panel, count = self._listing.panel, len(self._listing.sizes)
        return [
            name
            for number in range(count)
            for name in self._feature_names(number)[panel.position[panel.table == number]]
        ]

    @property
    def notes_(self) -> list[str]:
        return self._listing.notes

    def __len__(self) -> int:
        return len(self._listing.panel.position)

    def __repr__(self) -> str:
        return f"Shortlist of {len(self)} features for a {self._class_name}" + f"\n{self.table}" * bool(len(self))

    @_available_for("transform")
    def transform(self, X: Any, Y: Any = None, *, covariates: Any = None) -> Any:
        """Return the fit's scores.

        A table needs only the listed features; an array has all, or just those in their order.
        """
        if Y is not None and len(self._listing.sizes) == 1:
            raise InputError(f"A {self._class_name} has one table.")
        if X is None or Y is None:
            return self._outputs(Y, 1, covariates) if X is None else self._outputs(X, 0, covariates)
        return self._outputs(X, 0, covariates), self._outputs(same_samples(X, Y), 1, covariates)

    @_available_for("predict", "predict_proba")
    def predict(self, X: Any, *, covariates: Any = None) -> np.ndarray:
        """Return the fit's predictions, from the listed features alone."""
        return self._listing.likelihood.predict(self._outputs(X, 0, covariates))

    @_available_for("predict_proba")
    def predict_proba(self, X: Any, *, covariates: Any = None) -> np.ndarray:
        """Return each class's probability, allowing for the variance that the other features would have explained."""
        listing, mean = self._listing, self._outputs(X, 0, covariates)
        sd = np.full(len(mean), np.sqrt(listing.doubt or 1.0))
        return listing.likelihood.mean_forecast(mean, sd, listing.sharpness)

    @property
    def classes_(self) -> np.ndarray:
        return self._listing.likelihood.classes

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the outputs."""
        return self._listing.outputs.copy()

    def save(self, path: str | os.PathLike) -> None:
        """Write it as netCDF, for :func:`sparsebayes.load` or the command ``apply``."""
        (facts, arrays), (more_facts, more_arrays) = self._inputs.to_save(), self._listing.to_save()
        facts |= more_facts | {"model": self._class_name, "parameters": self._fitted_parameters}
        coef = {"coef": Variable(("feature", "output"), self._listing.panel.predictor.coef[None, None])}
        draws = Draws(
            "point", coef, {"feature": np.array(self.features, dtype=object), "output": self._listing.outputs}, {}
        )
        write_fit(SavedFit("Shortlist", {}, facts, arrays | more_arrays, draws), path)

    @classmethod
    def _restore(cls, saved: SavedFit) -> Self:
        values: dict[str, Any] = saved.facts | {name: array.values for name, array in saved.arrays.items()}
        listing = Listing.from_attributes(values)
        inputs = (TwoInputs if len(listing.sizes) == 2 else Inputs).from_attributes(values)
        return cls(values["model"], values["parameters"], inputs, listing)

    def _view_inputs(self, view: str) -> Inputs:
        return self._table_inputs("XY".index(view))

    def _table_inputs(self, number: int) -> Inputs:
        return (
            self._inputs.y(self._listing.sizes[1]) if number and isinstance(self._inputs, TwoInputs) else self._inputs
        )

    def _feature_names(self, number: int) -> np.ndarray:
        return distinct_names(self._table_inputs(number).feature_names_in, self._listing.sizes[number], "xy"[number])

    def _outputs(self, table: Any, number: int, covariates: Any) -> np.ndarray:
        """Return the scores or linear predictors from a table, where ``number`` is 0 for X and 1 for CCA's Y."""
        known = self._inputs.covariates(covariates, table)
        listing, (values, is_alone) = self._listing, self._listed_values(table, number, known)
        predictor = listing.alone.with_offset(listing.panel.predictor.offset) if is_alone else listing.panel.predictor
        outputs = predictor.outputs(values, np.flatnonzero(listing.panel.table == number), number)
        return outputs if listing.covariate_coef is None else outputs + known @ listing.covariate_coef

    def _listed_values(self, table: Any, number: int, known: Any, alone: bool = False) -> tuple[np.ndarray, bool]:
        """Return the listed features on the fit's scale, and whether each sample's depth came from them alone."""
        listing, inputs, name = self._listing, self._table_inputs(number), "XY"[number]
        listed = listing.panel.position[listing.panel.table == number]
        used = np.isin(np.arange(inputs.n_features_in), listed)
        data, present = self._aligned(table, number, listed, used)
        below = (
            undetected(data, name, limit)
            if (limit := self._fitted_parameters.get(f"{name.lower()}_detection_limit")) is not None
            else None
        )
        if (normalizer := inputs.normalizer) is not None:
            alone = normalizer.uses_whole_sample and bool(len(listed)) and (alone or present.mean() < 0.5)
            if alone or not normalizer.uses_whole_sample:
                data = normalizer.of_some(data, name, listed)
            else:
                data = inputs.normalized(data, name, present)
        values = np.array(dense(data.values[:, listed]), dtype=float)
        if below is not None:
            values[below[:, listed]] = -np.inf
        if listing.quantiles is not None:
            from ..inference.cca.copula import normal_scores  # only ranks pay for importing Numba

            values = normal_scores(values, listing.quantiles[:, listed + number * listing.sizes[0]])
        values = listing.adjustment.residualize(values, listing.panel.table == number, known)
        return values, alone and normalizer is not None

    def _aligned(self, table: Any, number: int, listed: np.ndarray, used: np.ndarray) -> tuple[Labelled, np.ndarray]:
        """Return the table with all the fit's features in order, and which of them it had."""
        inputs, name, layer = self._table_inputs(number), "XY"[number], self._fitted_parameters.get("layer")
        if inputs.views is not None:
            return new_views(inputs, table, "the shortlist", used, layer), used
        is_by_name = inputs.feature_names_in is not None and feature_labels(table) is not None
        if is_by_name or len(shape := np.shape(table)) != 2 or shape[1] != len(listed) or used.all():
            return inputs.aligned(table, name, "the shortlist", used, layer=layer)
        values = np.zeros((shape[0], len(used)))
        data = (
            check_matrix(table, name=name, layer=layer, allow_missing=True)
            if len(listed)
            else Labelled(values[:, :0], None, None)
        )
        values[:, listed] = dense(data.values)
        return data._replace(values=values, features=inputs.feature_names_in), used
