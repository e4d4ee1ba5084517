"""A DATA command that gives moments in place of a path: `n = 200; covariances = ...;`."""

import re

from facsem.errors import suggestion
from facsem.language.text import Text

MATRICES = ("covariances", "correlations")
_KEYS = (*MATRICES, "means", "sds", "n", "group")
_ENTRY = re.compile(r"(\w+)\s*=\s*(?=\S)")


def gives_moments(body: Text) -> bool:
    """Whether DATA has entries. A lone path may hold `=` too, as in `year=2020/data.csv`."""
    entries = [each.text for each in body.split(";") if _ENTRY.match(each.text)]
    return len(entries) > 1 or any(re.match(r"\w+\s+=", each) for each in entries)


def read_moments(body: Text) -> list[dict[str, Text]]:
    """Return each group's entries by their keys. `group = name;` starts a group."""
    groups: list[dict[str, Text]] = []
    for text in body.split(";"):
        if not (found := _ENTRY.match(text.text)):
            raise text.error("write each part of the moments as in 'n = 200;' or 'means = 1 2 3;'")
        key, at = found[1].lower(), text.cut(*found.span(1))
        if key not in _KEYS:
            hint = suggestion(key, _KEYS) or f"; choose from {', '.join(_KEYS)}"
            raise at.error(f"'{found[1]}' is no part of the moments{hint}")
        if key == "group" or not groups:
            groups.append({})
        if key in groups[-1]:
            raise at.error(f"'{key}' is given twice; start each group with 'group = name;'")
        groups[-1][key] = text.cut(found.end())
    for entries in groups:
        at = next(iter(entries.values()))
        if "n" not in entries or sum(key in entries for key in MATRICES) != 1:
            raise at.error("moments need 'n = ...;', and either covariances or correlations")
        if "sds" in entries and "covariances" in entries:
            raise entries["sds"].error("SDs go with correlations, not with covariances")
        if len(groups) > 1 and "group" not in entries:
            raise at.error("start each group's moments with 'group = name;'")
    return groups
