"""Every correction that a fit can record, measured with and without it."""

from importlib import import_module
from pathlib import Path

from .common import markdown, side_by_side, write_report


def family_rows(module: str) -> list[dict]:
    return import_module(f"reports.scripts.{module}").rows()


if __name__ == "__main__":
    modules = sorted(path.stem for path in Path(__file__).parent.glob("corrections_*.py"))
    rows = [row for family in side_by_side(family_rows, [(module,) for module in modules]) for row in family]
    write_report(
        __file__,
        "What each correction does",
        "A correction is a step after inference that changes a fit's answers. A fit lists those that it applied in "
        "`corrections_`. Each row compares the same fits with and without one of them. Unless a row says otherwise, "
        "its data were in view while the correction was designed.",
        markdown(row | {"Correction": f"`{row['Correction']}`"} for row in rows),
    )
