"""Writing a latent model's results into an AnnData, under scanpy's keys."""

from typing import Any

import numpy as np

from ..data.containers import is_anndata
from ..data.validation import as_names, match_labels
from ..errors import InputError


def annotate(fit: Any, adata: Any, key: str) -> None:
    if not is_anndata(adata):
        raise InputError(f"annotate takes an AnnData, not a {type(adata).__name__}.")
    if not (found := np.flatnonzero(fit.loadings_.any(axis=0))).size:
        raise InputError("Nothing was found, so there are no scores to write.")
    scores, names = np.asarray(fit.transform(adata))[:, found], as_names(adata.var_names)
    known = getattr(fit, "feature_names_in_", names)
    rows = slice(None) if np.array_equal(known, names) else match_labels(names, known, "The variables")

    def by_variable(values: np.ndarray, elsewhere: Any) -> np.ndarray:
        full = np.full((len(names), len(found)), elsewhere)
        full[rows] = values[found].T
        return full

    adata.obsm[f"X_{key}"] = scores
    adata.varm["PCs" if key == "pca" else f"{key}_components"] = by_variable(fit.components_, 0.0)
    adata.var[f"{key}_selected"] = by_variable(fit.support_, False).any(axis=1)
    if hasattr(fit, "inclusion_prob_"):
        adata.varm[f"{key}_inclusion_prob"] = by_variable(fit.inclusion_prob_, np.nan)
    else:
        adata.varm.pop(f"{key}_inclusion_prob", None)
    adata.uns[key] = {"variance_ratio": fit.explained_variance_ratio_[found], "params": {"zero_center": True}}
    if hasattr(fit, "explained_variance_"):
        adata.uns[key]["variance"] = fit.explained_variance_[found]
