"""Splitting a script into commands, and parsing each command's statements into a `Script`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from facsem.errors import ScriptError, suggestion
from facsem.language import statements
from facsem.language.file_commands import FILE_COMMANDS, check_missing_codes, file_option
from facsem.language.headings import mistyped_command
from facsem.language.loops import unroll
from facsem.language.moments import gives_moments, read_moments
from facsem.language.ranges import share_stem
from facsem.language.syntax import CENSORED, TIME_STEP, Declaration, Listed, Name, Script
from facsem.language.text import TermBudget, Text
from facsem.language.tokens import NAME, WORD_PART

LONGEST_SCRIPT = 2_000_000

SPELLINGS = {
    "centering": "center",
    "weights": "weight",
    "randomeffects": "randomeffect",
    "test": "waldtest",
    "iter": "iterations",
    "outfile": "save",
}
OPTIONS = (
    *("prior1", "prior2", "prior3", "xprior1", "xprior2", "xprior3", "use_phantom"),
    *("hev", "hov", "nodrop", "savelatent", "saveresidual", "savepredicted", "fit"),
    *("pinfo", "labels", "tuneinfo", "allpatterns", "psr", "nopsr", "estimates", "csv"),
    *("latent", "clmean", "manifest", "noclmean", "listwise"),
)
SAVE_KINDS = (
    *("stacked", "stacked0", "separate", "dataset", "estimates", "iterations", "burn", "psr"),
    *("avgimp", "varimp", "waldtest", "simple"),
)
DEFAULTS = ("facsem", "blimp")
_GROUPED_LISTS = ("center", "latent", "dropout")
_LEAST = {"seed": 0, "burn": 0, "iterations": 1, "chains": 1, "nimps": 0, "thin": 1}
_OPENING_COMMENTS = re.compile(r"\s*((?:#.*\s*)*)")
_HEADING = re.compile(rf"({WORD_PART}+)\s*:(?![+=])(\s*)({WORD_PART}*)")


@dataclass(frozen=True)
class Command:
    """One `NAME: body` of a script. `at` is the place of its name, for error messages."""

    name: str  # in lower case; for one group's statements, `model[group]`
    at: Text
    body: Text

    @property
    def kind(self) -> str:
        """The name, without a group."""
        return self.name.partition("[")[0]


def _each(body: Text) -> Iterator[Text]:
    """Yield the statements of a command's body, with loops written out."""
    for statement in body.split(";"):
        yield from unroll(statement)


def _only(command: Command) -> Text:
    """Return the single statement of a command that takes just one."""
    found = list(command.body.split(";"))
    if len(found) != 1:
        at = found[1] if found else command.at
        raise at.error(f"{command.name.upper()} takes one value, and then ';'")
    return found[0]


def _unquoted(text: Text) -> Text:
    quoted = re.fullmatch(r"""(["']).+\1""", text.text)
    return text.cut(1, len(text.text) - 1) if quoted else text


def _path(text: Text) -> Text:
    """Return a path as written, since it may hold any dash, but with `/` for backslashes."""
    text = _unquoted(text)
    if "\n" in text.text:
        raise text.error("a path stands on one line; is a ';' missing after it?")
    written = text.written.replace("\\", "/")
    return replace(text, text=written, places=range(text.places[0], text.places[-1] + 1))


def _read_list(script: Script, command: Command) -> None:
    members = [each for text in _each(command.body) for each in statements.list_statement(text)]
    if command.name == "fcs":
        members = [x for each in members for x in _with_function(each)]
    for member in members:
        if member.group and command.name not in _GROUPED_LISTS:
            raise member.group.at.error(f"{command.name.upper()} takes names only, with no '='")
        if member.reference and command.name not in ("nominal", "fcs"):
            raise member.reference.error("only a NOMINAL variable takes a reference category")
    script.lists.setdefault(command.name, []).extend(members)


def _read_two_part(script: Script, command: Command) -> None:
    """Read names, and entries such as `y = floor(1)`, whose right side becomes the reference."""
    members = script.lists.setdefault("twopart", [])
    for text in _each(command.body):
        if "=" in text.text:
            bound = text.cut(text.text.index("=") + 1).strip()
            members += [Listed(each.name, None, bound) for each in statements.assignments(text)]
            continue
        for member in statements.list_statement(text):
            if member.reference:
                raise member.reference.error(f"write a bound as '{member.name.word} = floor(1);'")
            members.append(member)


def _with_function(member: Listed) -> list[Listed]:
    """Read `beta(y)` in FCS as the member `y`, with the function in place of a reference."""
    inside = statements.list_statement(member.reference) if member.reference else []
    return [replace(each, reference=member.name.at) for each in inside] or [member]


def _read_time(script: Script, command: Command) -> None:
    for text in _each(command.body):
        if not (found := re.fullmatch(rf"({NAME})\s*\(\s*([^()]+?)\s*\)", text.text)):
            _read_list(script, replace(command, body=text))
            continue
        step = text.cut(*found.span(2))
        size = TIME_STEP.fullmatch(step.text)
        if not (size and 1e-9 < float(size[1]) < 1e15):
            raise step.error(
                "the step of a time grid is a positive number, as in 'hour(3)'; or for dates a "
                "number of weeks, days, hours, minutes or seconds, as in 'sent(3 hours)'"
            )
        name = Name(text.cut(*found.span(1)), found[1])
        script.lists.setdefault("timeid", []).append(Listed(name, None, step))


def _read_group(script: Script, command: Command) -> None:
    text = _only(command)
    found = re.fullmatch(rf"({NAME})\s*(?:\(\s*(.+?)\s*\))?", text.text)
    if not found or "group" in script.lists:
        raise text.error(
            "GROUP takes one variable, as in 'GROUP: school;' or, with a reference group, "
            "'GROUP: school(north);'. Join several variables with TRANSFORM"
        )
    reference = _unquoted(text.cut(*found.span(2))) if found[2] else None
    script.lists["group"] = [Listed(Name(text.cut(*found.span(1)), found[1]), None, reference)]


def _read_declarations(script: Script, command: Command) -> None:
    for text in _each(command.body):
        if "=" in text.text:
            script.declarations += [
                Declaration(command.name, each.name, each.value)
                for each in statements.assignments(text)
            ]
            continue
        for member in statements.list_statement(text):
            if member.reference:
                raise member.reference.error("only a NOMINAL variable takes a reference category")
            script.declarations.append(Declaration(command.name, member.name))


def _read_censoring(script: Script, command: Command) -> None:
    found = (x for text in _each(command.body) for x in statements.censoring_statement(text))
    script.declarations += [Declaration(CENSORED, each.name, each.value) for each in found]


def _read_number(script: Script, command: Command) -> None:
    text, least = _only(command), _LEAST[command.name]
    tail = r"(?:\s+processors\s+\d+)?" if command.name == "chains" else ""
    found = re.fullmatch(rf"([0-9]{{1,40}}){tail}", text.text, re.IGNORECASE)
    if not found or int(found[1]) < least:
        raise text.error(f"{command.name.upper()} takes a whole number, {least} or more")
    if script.numbers.setdefault(command.name, int(found[1])) != int(found[1]):
        raise text.error(f"{command.name.upper()} is given twice; keep one")


def _read_word(script: Script, command: Command) -> None:
    if command.name in FILE_COMMANDS:
        text = file_option(command.name, command.body)
    elif command.name == "missing":
        check_missing_codes(text := _only(command))
    elif gives_moments(text := command.body):
        script.moments = read_moments(text)
    else:
        text = _path(_only(command))
    if script.words.setdefault(command.name, text).text != text.text:
        raise text.error(f"{command.name.upper()} is given twice; keep one")


def _read_defaults(script: Script, command: Command) -> None:
    text = _unquoted(_only(command))
    if text.text.lower() not in DEFAULTS:
        raise text.error(f"DEFAULTS is {' or '.join(DEFAULTS)}, not '{text.text}'")
    if script.words.setdefault("defaults", text).text.lower() != text.text.lower():
        raise text.error("DEFAULTS is given twice; keep one")


def _read_options(script: Script, command: Command) -> None:
    for word in command.body.split(r";,\s"):
        if word.text.lower() not in OPTIONS:
            raise word.error(f"unknown option '{word.text}'{suggestion(word.text, OPTIONS)}")
        script.options[word.text.lower()] = word


def _read_saves(script: Script, command: Command) -> None:
    for text in command.body.split(";"):
        found = re.match(r"(\w+)\s*=\s*(?=\S)", text.text)
        if not found:
            raise text.error("write what to save as 'stacked = imputations.csv;'")
        kind = found[1].lower()
        if kind not in SAVE_KINDS or kind in script.saves:
            fault = "is saved twice" if kind in script.saves else "is no kind of saved file"
            hint = "" if kind in script.saves else suggestion(kind, SAVE_KINDS)
            raise text.cut(*found.span(1)).error(f"'{found[1]}' {fault}{hint}")
        script.saves[kind] = _path(text.cut(found.end()))


def _under_headings(script: Script, body: Text) -> Iterator[tuple[Name | None, Text]]:
    """Yield each statement with the last block label before it."""
    heading = None
    for text in body.split(";"):
        start = 0
        while found := _HEADING.match(text.text, start):
            if share_stem(found[1], found[3]):
                break
            heading = Name(text.cut(*found.span(1)), found[1])
            if found[3] and not found[2]:
                script.tight_headings.append(heading)
            start = found.start(3)
            heading.at.spend(1)
        text = text.cut(start)
        for statement in unroll(text) if text.text else ():
            yield heading, statement


def _read_model(script: Script, command: Command) -> None:
    target = script.model
    if group := command.name.partition("[")[2].removesuffix("]"):
        script.sections.append((replace(command.at, text=group), target := []))
    for heading, text in _under_headings(script, command.body):
        word = heading.word if heading and heading.word.isalpha() else ""
        try:
            found = statements.model_statement(text)
        except ScriptError:
            if heading and (hint := suggestion(word, _upper(READERS.keys() - {"model"}), 0.8)):
                raise heading.at.error(f"unknown command '{word}'{hint}") from None
            raise
        if heading and (meant := mistyped_command(heading.word, found[0])):
            raise heading.at.error(
                f"unknown command '{heading.word}'; did you mean '{meant}'? If it is a block "
                "label, choose another name"
            )
        target += [replace(each, heading=heading.word if heading else "") for each in found]


def _read_simulation(script: Script, command: Command) -> None:
    for heading, text in _under_headings(script, command.body):
        found = statements.simulation_statement(text)
        script.simulation += [
            replace(each, heading=heading.word if heading else "") for each in found
        ]


def _read_wald_test(script: Script, command: Command) -> None:
    test = [each for text in _each(command.body) for each in statements.wald_statement(text)]
    if not test:
        raise command.at.error("this test is empty; give it a constraint such as 'b1 = 0;'")
    script.wald_tests.append(test)


def _read_into(
    field: str, parse: Callable[[Text], Iterable[object]], script: Script, command: Command
) -> None:
    for text in _each(command.body):
        getattr(script, field).extend(parse(text))


READERS: dict[str, Callable[[Script, Command], None]] = {
    **dict.fromkeys(("data", "missing", *FILE_COMMANDS), _read_word),
    **dict.fromkeys(("variables", "ordinal", "nominal", "count", "fixed", "center"), _read_list),
    **dict.fromkeys(("latent", "clusterid", "dropout", "weight", "fcs"), _read_list),
    **dict.fromkeys(("bygroup", "scaling", "strata", "psu"), _read_list),
    **dict.fromkeys(_LEAST, _read_number),
    CENSORED: _read_censoring,
    "options": _read_options,
    "defaults": _read_defaults,
    "output": lambda script, command: None,  # it picks report columns; the report has them all
    "save": _read_saves,
    "model": _read_model,
    "group": _read_group,
    "timeid": _read_time,
    "twopart": _read_two_part,
    "equal": partial(_read_into, "equals", statements.equal_statement),
    "simulate": _read_simulation,
    "waldtest": _read_wald_test,
    "transform": partial(_read_into, "transforms", statements.assignments),
    "filter": partial(_read_into, "filters", lambda text: [statements.condition(text)]),
    "parameters": partial(_read_into, "parameters", statements.parameter_statement),
    "simple": partial(_read_into, "simple", statements.simple_statement),
    "randomeffect": partial(
        _read_into, "random_effects", lambda text: [statements.random_effect(text)]
    ),
}
# Older scripts may use these words as block labels. A label is followed by a model statement.
_LABEL = (
    r"(?:(?:defaults|strata|psu|group|inflated)\s*:[^;]*"
    rf"|(?:{'|'.join(FILE_COMMANDS)})\s*:\s*+[\w{{][^;]*)[~=@|>]"
    r"|censored\s*:[^;]*(?:[~@|]|->)"
)


_SECTION = r"model\s*\[[^;\n]+?\]"  # the statements of one group


def add_declaring_command(name: str) -> None:
    """Add a command whose entries go to `Script.declarations`, for a family to read."""
    if READERS.setdefault(name, _read_declarations) is not _read_declarations:
        raise ValueError(f"{name.upper()} is a command already")


def _command_pattern() -> re.Pattern[str]:
    return re.compile(
        rf"(?<![^\s;])(?!{_LABEL})({'|'.join([*READERS, *SPELLINGS, _SECTION])})\s*:(?![+=])",
        re.IGNORECASE | re.ASCII,
    )


def _upper(names: Iterable[str]) -> list[str]:
    return sorted(name.upper() for name in names)


def _refuse_unknown_commands(body: Text) -> None:
    for found in re.finditer(r"(?:^|[;\n])[ \t]*([A-Za-z]{2,})\s*:(?![+=/\\])", body.text):
        hint = suggestion(found[1], _upper(READERS)) or "; the docs list the commands"
        raise body.cut(*found.span(1)).error(f"unknown command '{found[1]}'{hint}")


def _refuse_product(text: Text, heading: re.Match[str]) -> None:
    """Refuse `y ~ age weight:age`, in which R's way to write a product would start a command."""
    before = text.text[max(0, heading.start() - 200) : heading.start()]
    is_tight = heading[0] == f"{heading[1]}:" and text.text[heading.end() :][:1].isalpha()
    if is_tight and re.search(r"~[^;\n]*\Z", before):
        raise text.cut(*heading.span()).error(
            f"'{heading[0]}' starts the command {heading[1].upper()}; put a ';' before it, or "
            "write a product as 'a*b'"
        )


def split_commands(source: str, origin: str, first: str | None = None) -> list[Command]:
    """Split a text into commands. Any text before the first one is the body of `first`.

    `origin` names the text in error messages.
    """
    if len(source) > LONGEST_SCRIPT:
        raise ScriptError(
            f"a script may have up to {LONGEST_SCRIPT:,} characters, and {origin} has "
            f"{len(source):,}; check that it is no data file, or shorten it with ranges and loops"
        )
    text = Text.of(source, origin)
    found = list(_command_pattern().finditer(text.text))
    ends = [*(each.start() for each in found), len(text.text)]
    opening, commands = text.cut(0, ends[0]).strip(), []
    if opening.text.strip("; \n\t"):
        if first is None:
            _refuse_unknown_commands(opening)
            raise opening.error("expected a command, such as 'DATA:' or 'MODEL:'")
        commands.append(Command(first, opening, opening))
    for each, end in zip(found, ends[1:], strict=True):
        name = SPELLINGS.get(each[1].casefold(), each[1].casefold())
        if commands and commands[-1].name.startswith("model"):
            _refuse_product(text, each)
        if group := re.search(r"\[(.+)\]", each[1]):
            name = f"model[{_unquoted(text.cut(*each.span(1)).cut(*group.span(1)).strip()).text}]"
        commands.append(Command(name, text.cut(*each.span(1)), text.cut(each.end(), end)))
    return commands


def _with_block_labels(commands: Sequence[Command]) -> Iterator[Command]:
    """Yield the commands. Without groups, `equal:` after MODEL is a block label, as it once was."""
    has_groups = any(each.name == "group" for each in commands)
    for before, command in zip([None, *commands], commands, strict=False):
        is_label = command.name == "equal" and before and before.name == "model" and not has_groups
        if is_label and "=" not in command.at.origin and re.search("[~=@|>]", command.body.text):
            label = command.body.edited([(0, 0, f"{command.at.text}: ")])
            command = replace(command, name="model", body=label)
        yield command


def parse(commands: Iterable[Command]) -> Script:
    script, budget = Script(), TermBudget()
    for command in _with_block_labels(list(commands)):
        if command.kind not in ("model", "simulate"):
            _refuse_unknown_commands(command.body)
        script.commands.setdefault(command.kind, command.at)
        body = replace(command.body, budget=budget)
        READERS[command.kind](script, replace(command, body=body))
    return script


def _written(command: Command) -> str:
    body = command.body
    text = body.written.rstrip() if body.text.rstrip().endswith(";") else f"{body.strip().written};"
    return f"{command.name.upper()}:{' ' * (not text[0].isspace())}{text}"


def script_text(commands: Sequence[Command]) -> str:
    """Write the commands in force as one script, whether they came from a file or keywords."""
    comments = (_OPENING_COMMENTS.findall(each.at.source)[0] for each in commands[:1])
    return "".join(comments) + "\n".join(map(_written, commands))
