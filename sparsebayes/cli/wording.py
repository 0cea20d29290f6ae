"""Rewording the library's messages for the command line, with file names for X and Y, and flags for arguments."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ..data.validation import MISSING_ADVICE
from ..errors import InputError

_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_BOTH_SPELLINGS = re.compile(rf"\b\w+(?:=(?:True|False|{_QUOTED}))? \((--(?:{_QUOTED}|[^)])*)\)|{_QUOTED}")
_FLAGS = {"n_components": "--components", "n_permutations": "--permutations", "n_jobs": "--jobs"} | {
    name: "--" + name.replace("_", "-")
    for name in (
        *(
            "max_iter",
            "tol",
            "num_warmup",
            "num_samples",
            "num_chains",
            "inclusion_prior",
            "max_factors",
            "max_selected",
        ),
        *("x_detection_limit", "y_detection_limit", "standardize", "normalize", "fdr", "min_effect", "screen"),
    )
}
_CHOICES = "method|prior|support|slab|spike|covariance|normalize"
_WORD = re.compile(rf"\b({_CHOICES})='(\w+)'|{_QUOTED}|(?<![\w-])(?:({_CHOICES})(?= must be one)|(\w+))")
_LEAVE_OUT = "with --drop-rows or --drop-columns"
_PHRASES = {
    MISSING_ADVICE: f"--max-missing 0 leaves out the features with gaps; or name features or samples {_LEAVE_OUT}.",
    "Fill them with this fit's impute first.": f"This fit's method takes no gaps: leave those out {_LEAVE_OUT}.",
    "leave it out.": f"leave it out {_LEAVE_OUT}.",
    "Drop it or standardize.": f"Leave it out {_LEAVE_OUT}, or use standardize.",
    "If its units differ, standardize.": "If its units differ, use standardize.",
    "use SparseRegressor": "use sparsebayes explain",
    "use SparseClassifier": "use sparsebayes explain",
    "use SparsePCA": "use the pca command",
    ", or pass X as sparse": ", or give a sparse file",
    "the unpenalised columns": "the covariates",
    "unpenalised column": "covariate",
    "With types or detection limits": "With a detection limit",
    "binary=False": "--no-binary",
    "See credible_sets().": "See the credible sets.",
    " (NaN)": "",
}


def with_flags_only(message: str) -> str:
    """Return a reader's message with only the flag, where it spells an option both for Python and as a flag."""
    return _BOTH_SPELLINGS.sub(lambda found: found[1] or found[0], message)


def for_command(message: str, names: Mapping[str, str]) -> str:
    """Return an estimator's message in the command's terms.

    ``names`` says what X, Y and y are to the user. Quoted text is the user's own, and stays as it is.
    """
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)

    def reworded(found: re.Match) -> str:
        argument, value, chosen, word = found.groups()
        if argument or chosen:
            return f"--{argument} {value}" if argument else f"--{chosen}"
        return names.get(word) or _FLAGS.get(word) or found[0]

    return _WORD.sub(reworded, message)


@contextmanager
def speaking_of(names: Mapping[str, str]) -> Iterator[None]:
    """Reword any InputError that is raised in the block with :func:`for_command`."""
    try:
        yield
    except InputError as error:
        raise InputError(for_command(str(error), names)) from None
