"""The commands that say how to read a data file: MISSING, SHEET, ENCODING, SEPARATOR and DECIMAL.

Their values may be symbols of the language, as in `SEPARATOR: ";";`, so they are read as written.
"""

import re
from dataclasses import replace

from facsem.language.text import Text

# Each is also a keyword and a flag, with this help.
FILE_COMMANDS = {
    "sheet": "of a workbook: its name, or its number from 1",
    "encoding": "of the data file's text, such as cp1251",
    "separator": "between fields: comma, semicolon, tab, blank or any symbol",
    "decimal": "the mark in the data's numbers: point or comma",
}
_MARKS = {
    **dict.fromkeys(("point", "period", "dot"), "."),
    **dict.fromkeys(("blank", "blanks", "space", "spaces", "whitespace", r"\s+"), " "),
    **dict.fromkeys(("tab", "tabs", r"\t"), "\t"),
    **dict.fromkeys(("bar", "pipe"), "|"),
    "comma": ",",
    "semicolon": ";",
}
_QUOTED = re.compile(r"""\s*(["'])(.+?)\1[\s;]*(?:#.*\s*)*""")
_CODE = re.compile(r""""[^"]+"|'[^']+'|[^\s,]+""")


def _value(name: str, body: Text) -> Text:
    """Return a command's one value, without any quotes."""
    if found := _QUOTED.fullmatch(body.written):
        return replace(body.strip(), text=found[2])
    if name == "separator" and body.text.strip() == ";;":
        return replace(body.strip(), text=";")
    values = list(body.split(";"))
    if len(values) != 1 or "\n" in values[0].text:
        raise body.strip().error(f"{name.upper()} takes one value, and then ';'")
    value = values[0]
    if re.fullmatch(r"""(["']).+\1""", value.text):  # they were curly
        value = value.cut(1, len(value.text) - 1)
    return replace(value, text=value.written) if name == "sheet" else value


def file_option(name: str, body: Text) -> Text:
    """Return the checked value of one of `FILE_COMMANDS`. A mark's name becomes the mark."""
    value = _value(name, body)
    if name == "encoding":
        try:
            "a".encode(value.text)
        except (LookupError, ValueError):
            raise value.error(
                f"unknown encoding '{value.text}'; use a name such as utf8, cp1252 or shift_jis"
            ) from None
    if name in ("sheet", "encoding"):
        return value
    mark = _MARKS.get(value.text.lower(), value.text)
    if name == "decimal" and mark not in (".", ","):
        raise value.error(f"DECIMAL is point or comma, not '{value.text}'")
    if name == "separator" and not re.fullmatch(r'[^\w".\0\n\r]', mark):
        raise value.error(
            f"SEPARATOR is comma, semicolon, tab, blank or one symbol, not '{value.text}'"
        )
    return replace(value, text=mark)


def check_missing_codes(text: Text) -> None:
    """Refuse a list of codes that was probably meant as something else."""
    codes = list(_CODE.finditer(text.text))
    bare = _CODE.sub(lambda found: "0" if found[0][0] in "\"'" else found[0], text.text)
    if not codes or re.fullmatch(r"[-+]?[0-9]+,[0-9]+", bare):
        raise text.error("write MISSING's codes with a decimal point, and blanks between them")
    if len(codes) > 1 and re.search(r"[=()~]|[^\W\d_]\s+[^\W\d_]", bare):
        raise text.error(
            'MISSING lists codes for all columns; put each word or phrase in quotes, as in -99 "no '
            'answer" "n/a"'
        )
