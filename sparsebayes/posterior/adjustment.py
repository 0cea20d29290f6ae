"""What covariates add to each feature."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np

from ..data.matrix.operator import dense
from ..data.memory import require_memory
from .record import Kept, Record, Shown


class Adjustment(Record):
    covariate_coef: Annotated[Any, Shown("covariate", "adjusted_feature")] = None
    covariate_mean: Annotated[Any, Kept("covariate")] = None

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.covariate_coef, self.covariate_mean

    def of_features(self, positions: Any) -> Self:
        return self if self.covariate_coef is None else replace(self, covariate_coef=self.covariate_coef[:, positions])

    def residualize(self, values: Any, covariates: np.ndarray) -> Any:
        if self.covariate_coef is None:
            return values
        require_memory(3 * np.prod(values.shape), "Taking out the covariates", "Use fewer samples.")
        return dense(values) - self.effects(covariates)

    def effects(self, covariates: np.ndarray) -> Any:
        """Beyond those of an average sample of the fit."""
        if self.covariate_coef is None:
            return 0.0
        return (covariates - self.covariate_mean) @ self.covariate_coef
