"""The text files that tell a program how to read an export."""

import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

WIDTH = 80  # in bytes; Mplus reads 90 of a line, and SPSS 251


def beside(path: Path, suffix: str) -> Path:
    """Return the path of an export's script, with `_read` added to spare the user's own."""
    return path.with_name(f"{path.stem}_read{suffix}")


def text_writer(lines: Iterable[str]) -> Callable[[Path], object]:
    text = "".join(f"{line}\n" for line in lines)
    return lambda path: path.write_text(text, encoding="utf-8", newline="")


def comments(texts: Iterable[str], start: str, end: str = "") -> Iterator[str]:
    """Yield the lines of some comments, each short enough for any program."""
    for text in texts:
        widths = range(WIDTH - len(start) - len(end), 0, -4)
        wrapped = (textwrap.wrap(text, each, subsequent_indent="    ") for each in widths)
        lines = next(each for each in wrapped if all(len(x.encode()) <= widths[0] for x in each))
        yield from (f"{start}{line}{end}" for line in lines)
