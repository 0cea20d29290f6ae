"""The scale on which a heritability stands."""

from scipy.special import ndtri
from scipy.stats import norm

_LOG_ODDS_VARIANCE, _LINEAR_VARIANCE = 3.0, 0.3  # of a binary trait, as its errors imply it: at least 4, or at most 1/4


def case_variance(trait_sd: float) -> float:
    """P (1 - P), for a share P of cases in a study of the given N. An effective N gives a quarter, as do z-scores."""
    if trait_sd**2 > _LOG_ODDS_VARIANCE:
        return min(trait_sd**-2, 0.25)
    return min(trait_sd**2, 0.25) if trait_sd**2 < _LINEAR_VARIANCE else 0.25


def describe_scale(is_case_control: bool, trait_sd: float) -> str:
    if not is_case_control:
        return "the observed scale of the trait as it was analysed"
    share = (1 - (1 - 4 * case_variance(trait_sd)) ** 0.5) / 2
    return f"the observed scale of a study with about {0.5 if share > 0.4 else share:.0%} cases"


def to_liability(prevalence: float, trait_sd: float) -> float:
    """The factor from the observed scale (Lee, Wray, Goddard and Visscher 2011)."""
    return float((prevalence * (1 - prevalence) / norm.pdf(ndtri(prevalence))) ** 2 / case_variance(trait_sd))
