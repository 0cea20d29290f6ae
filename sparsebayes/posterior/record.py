"""Immutable records whose fields become an estimator's attributes and the entries of its saved file.

A field marked :class:`Shown` becomes ``name_``, and one marked :class:`Kept` becomes ``_name``. Both are saved under
those names, which are part of the file format. An unmarked field becomes ``_name`` and is not saved. A field that is
itself a record adds its own fields. One whose default is ``None`` has no attribute while it is ``None``.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any, Self, dataclass_transform

from .draws import Variable


class Kept:
    """An array gives its dimensions. Any other value must suit JSON."""

    pattern = "_{}"

    def __init__(self, *dims: str) -> None:
        self.dims = dims


class Shown(Kept):
    pattern = "{}_"


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Self:
        values = {}
        for field in _fields(cls):
            if part := _record_type(field):
                values[field.name] = part.from_attributes(attributes)
            elif _attribute(field) in attributes or field.default is MISSING:
                values[field.name] = attributes[_attribute(field)]
        return cls(**values)

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        """Replace this record's entries in ``attributes``, so that nothing is left of an earlier one."""
        for field, value in self._leaves():
            attributes[_attribute(field)] = value
            if value is None and field.default is None:
                del attributes[_attribute(field)]

    def to_save(self) -> tuple[dict[str, Any], dict[str, Variable]]:
        """The plain values, and the arrays."""
        facts, arrays = {}, {}
        for field, value in self._leaves():
            if (mark := _mark(field)) is None or (value is None and field.default is None):
                continue
            if mark.dims:
                arrays[_attribute(field)] = Variable(mark.dims, value)
            else:
                facts[_attribute(field)] = value
        return facts, arrays

    def _leaves(self) -> Iterator[tuple[Field, Any]]:
        for field in _fields(self):
            value = getattr(self, field.name)
            yield from value._leaves() if _record_type(field) else [(field, value)]


def _fields(record: Any) -> tuple[Field, ...]:
    return fields(record)


def _record_type(field: Field) -> type[Record] | None:
    return field.type if isinstance(field.type, type) and issubclass(field.type, Record) else None


def _mark(field: Field) -> Kept | None:
    return getattr(field.type, "__metadata__", [None])[0]


def _attribute(field: Field) -> str:
    return (_mark(field) or Kept).pattern.format(field.name)
