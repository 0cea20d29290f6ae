"""From the chains' rotated draws to coefficients in the user's units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...posterior.draws import BUDGET
from .design import Design
from .target import Target

_FEWEST_ERRORS, _MOST_ERRORS = 100, 400


class Joint(NamedTuple):
    """The stored draws, with chains run together. For a number they are in units of the target's scale."""

    slots: np.ndarray
    effects: np.ndarray  # draws by slots by scores
    large: np.ndarray  # draws by scores by basis
    small: np.ndarray
    left_out: np.ndarray
    noise_sd: np.ndarray
    background: np.ndarray
    effect: np.ndarray
    weight: np.ndarray

    def effects_of(self, features: np.ndarray, n_features: int) -> np.ndarray:
        """Draws by scores by these features."""
        places = np.full(n_features + 1, len(features))
        places[features] = range(len(features))
        values = np.zeros((len(self.slots), self.effects.shape[2], len(features) + 1))
        values[np.arange(len(values))[:, None], :, places[self.slots]] = self.effects
        return values[..., :-1]


class Units(NamedTuple):
    design: Design
    target: Target
    centre: np.ndarray  # of a number: its coordinates along the covariates, in units of the target's scale

    @property
    def inverse_eigenvalues(self) -> np.ndarray:
        return 1 / np.where(self.design.eigenvalues > 0, self.design.eigenvalues, np.inf)

    def background(self, small: np.ndarray) -> np.ndarray:
        """The smallest standardised coefficients that give this part of the response."""
        return times(small * self.inverse_eigenvalues, self.design.columns.T)

    def baseline(self, joint: Joint, rng: np.random.Generator) -> np.ndarray:
        own = joint.small[..., : self.design.n_free]
        if len(self.target.classes.labels):
            return own
        return self.centre + joint.noise_sd[:, None, None] * rng.standard_normal(own.shape)

    def terms(self, coef: np.ndarray, free: np.ndarray, features: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of features and covariates, and the output where features are at their means."""
        others = free @ self.design.from_free.T
        terms = np.concatenate([coef * self.design.inverse_sd[features], others[..., 1:]], axis=-1)
        return self.target.scale * terms, self.target.scale * others[..., 0]

    def to_outputs(self, values: np.ndarray, axis: int) -> np.ndarray:
        """From latent scores to a score for each of more than two classes."""
        if len(vertices := self.target.classes.vertices) <= 2:
            return values
        return np.moveaxis(np.tensordot(values, vertices, (axis, 1)), -1, axis)

    def _unseen_sd(self, joint: Joint) -> np.ndarray:
        """Of the background in directions that the samples do not span."""
        return (joint.noise_sd * joint.background)[:, None, None] / np.sqrt(max(self.design.n_usable, 1))

    def drawn_terms(
        self, joint: Joint, features: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """These features' coefficients and the covariates', and the intercept, without drawing every feature."""
        design, count = self.design, len(features)
        # What the other features add to the intercept and to the covariates' coefficients is drawn with them.
        sums = np.column_stack([design.overlap, design.mean * design.inverse_sd])
        seen = np.vstack([design.columns[features], sums.T @ design.columns])
        prior = np.block([[np.eye(count), sums[features]], [sums[features].T, sums.T @ sums]])
        sd = np.sqrt(np.diag(prior)) + 1e-300
        unseen = (prior - seen * self.inverse_eigenvalues @ seen.T) / sd / sd[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(unseen, tol=1e-8, lower=True)
        root = np.tril(factor)[np.argsort(pivots)] * (np.arange(len(sd)) < rank) * sd[:, None]
        values = times(joint.small * self.inverse_eigenvalues, seen.T)
        if len(design.eigenvalues) - design.n_free < design.n_usable:
            on = np.flatnonzero(joint.background)
            values[on] += self._unseen_sd(joint)[on] * times(rng.standard_normal(values[on].shape), root.T)
        most = (joint.slots >= 0).sum(axis=1).max()
        slots = joint.slots[:, :most]
        added = values[..., count:] + (joint.effects[:, :most] * (slots >= 0)[..., None]).mT @ sums[slots]
        coef = values[..., :count] + joint.effects_of(features, len(sums))
        terms, middle = self.terms(coef, self.baseline(joint, rng) - added[..., :-1], features)
        return terms, middle - self.target.scale * added[..., -1]

    def errors(self, joint: Joint, found: bool, unit: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Rows whose squared outputs sum to a new sample's posterior variance, averaged over the scores."""
        design, (n_draws, width, _) = self.design, joint.small.shape
        p, places = len(design.mean), np.argsort(self.target.order)
        count = min(n_draws, int(np.clip(BUDGET // 4 // p, _FEWEST_ERRORS, _MOST_ERRORS)) // width + 1)
        joint = Joint(*(values[np.linspace(0, n_draws - 1, count).astype(int)] for values in joint))
        # Filled a few draws at a time, since it may be a tenth of the data's size.
        terms, middle = np.empty((count, width, p + len(design.from_free) - 1)), np.empty((count, width))
        for part in np.array_split(np.arange(count), terms.size // 2**21 + 1):
            some, coef = Joint(*(values[part] for values in joint)), np.zeros((len(part), width, p))
            if found:
                on = np.flatnonzero(some.background)
                unseen = rng.standard_normal((len(on), width, p))[..., places] * self._unseen_sd(some)[on]
                coef[on] = unseen + self.background(some.small[on] - times(unseen, design.columns))
                draw, slot = np.nonzero(some.slots >= 0)
                coef[draw, :, some.slots[draw, slot]] += some.effects[draw, slot]
            free, weight = self.baseline(some, rng) - times(coef, design.overlap), some.weight[:, None, None]
            terms[part], middle[part] = self.terms(coef * weight, free * weight, slice(None))
        for values in (terms, middle):
            values -= values.mean(axis=0)
            values /= unit * np.sqrt(max(count - 1, 1) * width)
        return terms.reshape(count * width, -1), middle.ravel()


def times(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """As one product, which is far quicker than one for each draw."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])
