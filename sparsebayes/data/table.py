"""A dense or sparse matrix with row and column names, which is what the readers give the commands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import DenseOrSparse, is_sparse


@dataclass(frozen=True, eq=False)
class NamedTable:
    """A table that estimators accept like a DataFrame. It exists because a sparse DataFrame is slow to slice."""

    values: DenseOrSparse  # float64
    index: pd.Index
    columns: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "NamedTable":
        return cls(frame.to_numpy(float), frame.index, frame.columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.index)

    def rows(self, which: np.ndarray) -> "NamedTable":
        """Return the rows that a mask or positions select."""
        if np.array_equal(np.arange(len(self))[which], np.arange(len(self))):
            return self
        return NamedTable(self.values[which], self.index[which], self.columns)

    def features(self, which: np.ndarray) -> "NamedTable":
        """Return the columns that a mask or positions select."""
        if np.array_equal(np.arange(self.shape[1])[which], np.arange(self.shape[1])):
            return self
        return NamedTable(self.values[:, which], self.index, self.columns[which])

    def to_frame(self) -> pd.DataFrame:
        """Return the table as a DataFrame, which is sparse if the values are."""
        if not is_sparse(self.values):
            return pd.DataFrame(self.values, self.index, self.columns, copy=False)
        frame = pd.DataFrame.sparse.from_spmatrix(self.values, self.index, self.columns)
        if frame.dtypes.iloc[0].fill_value == 0:
            return frame
        # pandas 3.0 takes the cells that are not stored for missing, and fillna would also fill those that are.
        columns = {
            at: pd.arrays.SparseArray(column.array.sp_values, column.array.sp_index, fill_value=0.0)
            for at, (_, column) in enumerate(frame.items())
        }
        return pd.DataFrame(columns, self.index, copy=False).set_axis(self.columns, axis=1)
