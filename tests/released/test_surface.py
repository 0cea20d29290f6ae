"""A program written against a release keeps working. Fitted attributes are held in test_every_method.py."""

import pytest

from tests.released import surface


@pytest.mark.parametrize("source", [surface.names, surface.sites, surface.flags, surface.files, surface.exports])
def test_nothing_released_is_lost(source):
    assert surface.released(source.__name__)
    assert not surface.lost(source.__name__, source())


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda X, k=1, new=0, *, flag=True, other=None: None, True),
        (lambda X=None, k=2, flag=False: None, True),
        (lambda X, new=0, k=1, *, flag=True: None, False),
        (lambda X, *, k=1, flag=True: None, False),
        (lambda data, k=1, *, flag=True: None, False),
        (lambda X, k=1: None, False),
        (lambda X, k=1, *, flag=True, needed: None, False),
    ],
)
def test_a_break_is_seen_and_an_addition_is_not(changed, is_kept, monkeypatch):
    monkeypatch.setattr(surface, "released", lambda _: list(surface.arguments("f", lambda X, k=1, *, flag=True: None)))
    assert (not surface.lost("names", surface.arguments("f", changed))) == is_kept
