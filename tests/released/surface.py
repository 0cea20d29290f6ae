"""What programs can rely on, as one fact a line. The lists beside this file hold the facts of every release.

``python -m tests.released.surface`` adds today's facts to the lists. No line is ever removed from them.
"""

import contextlib
import inspect
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Literal, get_args, get_origin

import jax
import numpy as np
import typer
from numpyro import handlers
from sklearn.base import clone

import sparsebayes as sb
from sparsebayes.cli.main import app, main

FOLDER = Path(__file__).parent
MODULES = [sb, sb.datasets, sb.genetics, sb.inference, sb.models, sb.plots]
REQUIRES = " requires:"


def lost(name, facts):
    """The released facts that no longer hold. A call may come to require less than it did, but never more."""
    facts = set(facts)
    required = dict(fact.split(REQUIRES) for fact in facts if REQUIRES in fact)

    def holds(fact):
        subject, is_requirement, names = fact.partition(REQUIRES)
        if is_requirement:
            return subject in required and set(required[subject].split()) <= set(names.split())
        return fact in facts

    return [fact for fact in released(name) if not holds(fact)]


def released(name):
    path = FOLDER / f"{name}.txt"
    return path.read_text(encoding="utf-8").splitlines() if path.exists() else []


def names():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(value):
                yield from _members(path, value)
            elif callable(value):
                yield from arguments(path, value)
                if hasattr(returned := inspect.signature(value).return_annotation, "_fields"):
                    yield from (f"{path}() gives {field} at {at}" for at, field in enumerate(returned._fields))


def _members(path, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("sparsebayes")]
    bases = {base for own in ours for base in own.__bases__ if base not in ours and base is not object}
    yield from (f"{path} is a {base.__name__}" for base in bases if base.__name__ != "Generic")
    yield from (f"{path}.{field}" for field in getattr(cls, "__dataclass_fields__", ()))
    for name in {name for base in ours for name in vars(base)} - {"set_output"}:
        if name in ("__init__", "__call__") or not name.startswith(("_", "set_")):
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(cls, name)):
                yield from arguments(f"{path}.{name}", member)


def arguments(path, function):
    required = []
    for position, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        yield f"{path} takes {name}"
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{path} takes {name} at {position}"
        required += [name] * (argument.default is argument.empty)
    yield " ".join([path + REQUIRES, *required])


def sites():
    """The values that each model function draws or observes, and their shapes."""
    X, y, square, models = np.ones((5, 4)), np.ones(5), np.eye(4), sb.models
    calls = {
        "spiked_covariance": lambda: models.spiked_covariance(X, 2, slab_precision=None),
        "continuous_spiked_covariance": lambda: models.continuous_spiked_covariance(X, 2, spike=9.0),
        "sparse_probabilistic_pca": lambda: models.sparse_probabilistic_pca(X, 2),
        "rayleigh_quotient": lambda: models.rayleigh_quotient(square, square, 1.0),
        "spike_slab_lasso": lambda: models.spike_slab_lasso(X, y, spike=9.0, slab=2.0),
        "summary_regression": lambda: models.summary_regression(y[:4], square, 1.0),
        "summary_mixture": lambda: models.summary_mixture(y[:4], square, 1.0, slab_variances=np.array([1.0, 9.0])),
        "sparse_outcome": lambda: models.sparse_outcome(X, y, covariates=X[:, :1], feature_weights=y[:4]),
        "sparse_outcome, classes": lambda: models.sparse_outcome(X, np.arange(5) % 3, n_classes=3),
        "sparse_canonical": lambda: models.sparse_canonical(X, X[:, :3]),
        "ridge_canonical": lambda: models.ridge_canonical(X, X[:, :3], 1.0),
    }
    for prior in ("l_half", "mgp", "csp", "spike_slab"):
        calls[f"factor_analysis, {prior}"] = lambda prior=prior: models.factor_analysis(
            X, n_factors=2, prior=prior, collapsed=False
        )
    for name, call in calls.items():
        yield from (f"{name} has site {site} of shape {value.shape}" for site, value in shapes(call, False).items())


def shapes(model, of_plates):
    """Of its sites or its plates. Nothing is drawn, since compiling the samplers would take far longer."""

    def values():
        trace = handlers.trace(handlers.seed(model, 0)).get_trace()
        return {name: site["value"] for name, site in trace.items() if (site["type"] == "plate") == of_plates}

    return jax.eval_shape(values)


def flags():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        path, required = f"sparsebayes {name}".strip(), []
        positional = [each for each in command.params if each.param_type_name == "argument"]
        hints = inspect.signature(command.callback).parameters
        for each in command.params:
            spellings = (
                [f"argument {positional.index(each)}"] if each in positional else each.opts + each.secondary_opts
            )
            required += [spellings[0].replace(" ", "")] * each.required
            for spelling in spellings:
                yield f"{path} {spelling}" + " alone" * getattr(each, "is_flag", False)
                yield from (f"{path} {spelling} {choice}" for choice in _choices(hints[each.name].annotation))
                if each.multiple or each.nargs < 0:
                    yield f"{path} {spelling}, repeated"
        yield " ".join([path + REQUIRES, *required])


def _choices(hint):
    if get_origin(hint) is Literal:
        return get_args(hint)
    return [choice for part in get_args(hint) for choice in _choices(part)]


def files():
    """Each command's files, and the columns of those that are tables."""
    short = "--num-warmup 20 --num-samples 20 --num-chains 1"
    commands = {
        "pca": "pca genes.csv --components 2 --fdr 0.05",
        "factor": "factor genes.csv",
        "cca": f"cca genes.csv lipids.csv --permutations 19 {short}",
        "regress": "regress genes.csv --target C16.0 --target-file lipids.csv",
        "regress gibbs": f"regress genes.csv --target C16.0 --target-file lipids.csv --method gibbs {short}",
        "pgs": "pgs gwas.tsv --reference panel.bed",
        "explain": f"explain genes.csv --target C16.0 --target-file lipids.csv --folds 2 {short}",
        "explain classes": f"explain genes.csv --target genotype --target-file labels.csv --folds 2 {short}",
        "factor views": "factor genes.csv lipids.csv",
        "finemap": "finemap gwas.tsv --reference panel.bed",
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        genes, lipids, labels = sb.datasets.load_nutrimouse()
        genes.iloc[:, :30].to_csv("genes.csv")
        lipids.to_csv("lipids.csv")
        labels.to_csv("labels.csv")
        cohort = sb.datasets.make_gwas(".", 2000, 100, 3, random_state=0).cohort
        for name, command in commands.items():
            _run(*command.split(), "--out", name)
            if name not in ("finemap", "factor views"):
                new = cohort if name == "pgs" else "genes.csv"
                _run("apply", f"{name}/fit.nc", new, "--out", f"{name}/applied.csv")
            for path in Path(name).iterdir():
                yield f"{name} writes {path.name}"
                if path.suffix == ".csv":
                    columns = path.read_text(encoding="utf-8").partition("\n")[0].split(",")
                    # How many factors there are is an answer, which may improve.
                    yield from (
                        f"{name} writes {path.name} with {c}" for c in columns if not re.search(r"\d\d|[2-9]", c)
                    )


def _run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            assert not stop.code, (arguments, stop.code)


def results(fits):
    for case, fit in fits.items():
        for name in dir(fit):
            if name.endswith("_") and not name.startswith("_") and hasattr(fit, name):
                value = getattr(fit, name)
                kind = f"{value.ndim}-d array of {value.dtype.kind}" if isinstance(value, np.ndarray) else None
                yield f"{case} has {name}: {kind or type(value).__name__}"
        for name in ("summary", "diagnostics"):
            yield from (f"{case} has {column} in its {name}" for column in getattr(fit, name)())
        for group, node in fit.to_arviz().children.items():
            yield from (f"{case} has {group}.{name} by {', '.join(v.dims)}" for name, v in node.data_vars.items())


def exports():
    """The sites and parameters of ``to_numpyro``, which programs pass to ``Predictive`` and ``SVI``."""
    from tests.saved.record import KINDS

    for kind in ("pca_covariates", "factor_views", "lasso_covariates", "summary_sets"):
        estimator, data, _ = KINDS[kind]
        with warnings.catch_warnings(action="ignore"):
            model, _, params = clone(estimator).fit(**data).to_numpyro()
        yield from (f"{kind} exports the parameter {name}" for name in params)
        trace = handlers.trace(handlers.seed(model, 0)).get_trace(**data)
        yield from (f"{kind} exports the site {name}" for name, site in trace.items() if site["type"] != "plate")


if __name__ == "__main__":
    from tests.estimators.cases import fit_every_case

    for source in (names, sites, flags, files, results, exports):
        today = source(fit_every_case()) if source is results else source()
        facts = sorted({*released(source.__name__), *today})
        (FOLDER / f"{source.__name__}.txt").write_text("\n".join(facts) + "\n", encoding="utf-8")
