"""Immutable records whose fields become an estimator's attributes and the entries of its saved file.

A field marked :class:`Shown` becomes ``name_``, and one marked :class:`Kept` becomes ``_name``. Both are saved under
those names, which are part of the file format. An unmarked field becomes ``_name`` and is not saved. A field that is
itself a record adds its own fields. One whose default is ``None`` has no attribute while it is ``None``.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from types import UnionType
from typing import Any, Self, dataclass_transform, get_args

from .draws import Variable


class Kept:
    """Marks a field that is saved. An array names its dimensions here, and any other value must be valid JSON."""

    pattern = "_{}"

    def __init__(self, *dims: str) -> None:
        self.dims = dims


class Shown(Kept):
    """Marks a field that is saved and is also a public fitted attribute."""

    pattern = "{}_"


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record:
    """The base of immutable records. Each subclass becomes a frozen dataclass with keyword-only fields."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Self:
        """Rebuild the record from an estimator's attributes. A field with a default may be absent from them."""
        values = {}
        for field in _fields(cls):
            if part := _record_type(field):
                if field.default is not None or _attribute(_fields(part)[0]) in attributes:
                    values[field.name] = part.from_attributes(attributes)
            elif _attribute(field) in attributes or field.default is MISSING:
                values[field.name] = attributes[_attribute(field)]
        return cls(**values)

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        """Write the fields into ``attributes``, so that nothing is left of an earlier record of this class."""
        for field, value in self._leaves():
            attributes[_attribute(field)] = value
            if value is None and field.default is None:
                del attributes[_attribute(field)]

    def to_save(self) -> tuple[dict[str, Any], dict[str, Variable]]:
        """Return the saved fields by attribute name: first the JSON values, and then the arrays."""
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
        """Yield each field with its value, descending into fields that are records."""
        for field in _fields(self):
            value = getattr(self, field.name)
            if not _record_type(field):
                yield field, value
            elif value is not None:
                yield from value._leaves()


def _fields(record: Any) -> tuple[Field, ...]:
    return fields(record)


def _record_type(field: Field) -> type[Record] | None:
    """Return the class of a field that is a record, or that may be either a record or ``None``."""
    given = get_args(field.type)[0] if isinstance(field.type, UnionType) else field.type
    return given if isinstance(given, type) and issubclass(given, Record) else None


def _mark(field: Field) -> Kept | None:
    """Return the ``Kept`` or ``Shown`` that annotates the field, if any."""
    return getattr(field.type, "__metadata__", [None])[0]


def _attribute(field: Field) -> str:
    """Return the name of the estimator's attribute that holds the field."""
    return (_mark(field) or Kept).pattern.format(field.name)
