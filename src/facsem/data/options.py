"""What the user has said about a data file, and how a message asks for more."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

_WORDS = {",": "comma", ".": "point", ";": "semicolon", "\t": "tab", "|": "bar", " ": "blank"}


@dataclass(frozen=True)
class ReadOptions:
    """The commands that say how to read a file. What is None is found from the file itself."""

    names: Sequence[str] | None = None
    missing: str | None = None  # the codes, as MISSING lists them
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    # The columns whose part in the analysis is known, by their folded names.
    identifiers: Collection[str] = ()
    categorical: Collection[str] = ()
    takes_empty_rows: bool = True  # not if some column must be complete


def advice(keyword: str, *values: str) -> str:
    """Spell out a way to give an option, for a script and for Python. `values` are its choices."""
    marks = _WORDS if keyword in ("separator", "decimal") else {}
    written = [marks.get(value) or (value if value.isalnum() else f'"{value}"') for value in values]
    script = " or ".join(f"'{keyword.upper()}: {each};'" for each in written)
    python = " or ".join(f'{keyword}="{value}"'.replace("\t", r"\t") for value in values)
    return f"{script} (in Python, {python})"
