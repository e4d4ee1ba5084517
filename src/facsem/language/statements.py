"""The grammar of single statements."""

import re

from facsem.language.expressions import as_name, expression, name, term, terms
from facsem.language.ranges import expand_range, paired, single
from facsem.language.syntax import (
    Assignment,
    Call,
    Constraint,
    Covariance,
    Equal,
    Equality,
    Listed,
    Loadings,
    ModelStatement,
    Name,
    Node,
    PriorStatement,
    Regression,
    Simple,
    Term,
    Thresholds,
    binding_power,
    names_in,
)
from facsem.language.text import Text
from facsem.language.tokens import Cursor

MOST_PAIRS = 250_000
_RELATIONS = ("==", "<", "<=", ">", ">=", "!=")


def _plain(listed: tuple[Term, ...]) -> list[Node]:
    """Return the terms' expressions, and refuse any `@` modifier."""
    for each in listed:
        if each.modifier:
            raise each.modifier.at.error("'@' belongs on the right-hand side of this statement")
    return [each.value for each in listed]


def _names(listed: tuple[Term, ...], role: str) -> list[Name]:
    return [as_name(value, role) for value in _plain(listed)]


def _last(cursor: Cursor) -> Node:
    """Parse an expression that must end the statement."""
    value = expression(cursor)
    cursor.finish()
    return value


def _last_terms(cursor: Cursor) -> tuple[Term, ...]:
    found = terms(cursor)
    cursor.finish()
    return found


def _check_size(text: Text, left: int, right: int) -> None:
    if left * right > MOST_PAIRS:
        raise text.error(f"a statement may join up to {MOST_PAIRS:,} pairs of terms")
    text.spend(left * right - 1)


def model_statement(text: Text) -> list[ModelStatement]:
    cursor = Cursor(text)
    if cursor.accept("{"):
        outcomes = _plain(terms(cursor))
        cursor.expect("}")
        cursor.expect("~", "after outcomes in braces")
        return [*_regressions(cursor, outcomes, chained=False)]
    left = terms(cursor)
    match cursor.accept("~", "->", "~~", "<->", "=", "|"):
        case "~":
            return [*_regressions(cursor, _plain(left), chained=True)]
        case "->":
            targets = terms(cursor)
            rule = _plain(terms(cursor)) if cursor.accept("|") else []
            cursor.finish()
            _check_size(text, len(left), len(targets))
            return [Loadings(text, left, targets, rule=tuple(rule))]
        case "~~" | "<->":
            return [*_covariances(text, left, _last_terms(cursor))]
        case "=":
            return [*_assignments(text, left, _last(cursor))]
        case "|":
            cuts = _last_terms(cursor)
            return [Thresholds(text, each, cuts) for each in _names(left, "an ordinal variable")]
    if cursor.next.kind != "end" or not all(each.modifier for each in left):
        raise cursor.unexpected("'~', '->', '~~', '=' or '@'")
    names = [as_name(each.value, "a variable with a variance") for each in left]
    return [Covariance(text, a, a, each.modifier) for a, each in zip(names, left, strict=True)]


def _regressions(cursor: Cursor, outcomes: list[Node], chained: bool) -> list[Regression]:
    """Parse a right-hand side. If `chained`, each outcome is also regressed on the later ones."""
    right = terms(cursor)
    random = terms(cursor) if cursor.accept("|") else None
    cursor.finish()
    _check_size(cursor.text, len(outcomes), len(right) + chained * len(outcomes))
    found = []
    for i, outcome in enumerate(outcomes):
        later = [Term(_variable_of(each)) for each in outcomes[i + 1 :]] if chained else []
        found.append(Regression(cursor.text, outcome, (*later, *right), random))
    return found


def _variable_of(outcome: Node) -> Node:
    """Return the variable in an outcome such as `ln(y + 1)`. It predicts on its raw scale."""
    if isinstance(outcome, Name):
        return outcome
    inside = map(_variable_of, getattr(outcome, "operands", ()))
    return next((each for each in inside if isinstance(each, Name)), outcome)


def _covariances(text: Text, left: tuple[Term, ...], right: tuple[Term, ...]) -> list[Covariance]:
    role = "each side of '~~'"
    _check_size(text, len(left), len(right))
    return [
        Covariance(text, first, as_name(second.value, role), second.modifier)
        for first in _names(left, role)
        for second in right
    ]


def _assignments(text: Text, left: tuple[Term, ...], value: Node) -> list[Assignment]:
    names, values = _names(left, "what '=' defines"), expand_range(value)
    if len(values) != len(names):
        values = [single(value)] * len(names)
    return [Assignment(text, *pair) for pair in zip(names, values, strict=True)]


def assignments(text: Text) -> list[Assignment]:
    cursor = Cursor(text)
    left = terms(cursor)
    cursor.expect("=", "after the new variable's name")
    return _assignments(text, left, _last(cursor))


def censoring_statement(text: Text) -> list[Assignment]:
    """Parse `y = below(condition) above(condition)`, in which either side may be left out."""
    cursor = Cursor(text)
    left, found = terms(cursor), list[Assignment]()
    form = "write censoring as 'y = below(y <= 0);' or 't = above(event == 0);', or give both"
    if not cursor.accept("="):
        raise text.error(form)
    while not found or cursor.next.kind != "end":
        value = expression(cursor, binding_power("^"))
        is_side = isinstance(value, Call) and value.function.key in ("below", "above")
        if not (is_side and isinstance(value, Call) and len(value.operands) == 1):
            raise value.at.error(form)
        if not any(names_in(value.operands[0])):
            raise value.operands[0].at.error(f"this is no condition; {form}")
        found += _assignments(text, left, value)
        cursor.accept(",", "and", "or", "+")
    return found


def condition(text: Text) -> Node:
    return single(_last(Cursor(text)))


def _constraints(cursor: Cursor) -> list[Constraint]:
    """Parse a comparison, or a chain of them such as `0 < a < b`."""
    left, found = expression(cursor, binding_power("+")), list[Constraint]()
    while operator := cursor.accept(*_RELATIONS[:-1]):
        right = expression(cursor, binding_power("+"))
        found += [Constraint(cursor.text, a, operator, b) for a, b in paired(left, right)]
        left = right
    if not found or cursor.next.word in ("!=", "and", "or"):
        raise cursor.unexpected("'==', '<' or '>'", "; a constraint is one comparison, or a chain")
    cursor.finish()
    return found


def parameter_statement(text: Text) -> list[Assignment | PriorStatement | Constraint]:
    cursor = Cursor(text)
    words = [token.word for token in cursor.tokens]
    first = next((word for word in words if word in ("=", ":=", "~", *_RELATIONS)), "")
    is_sum = first == "=" and not {"+", "-"}.isdisjoint(words[: words.index("=")])
    if first in _RELATIONS or is_sum:  # `a + b = 1` is then told to use `==`
        return [*_constraints(cursor)]
    left = terms(cursor)
    if cursor.accept("=", ":="):
        return [*_assignments(text, left, _last(cursor))]
    cursor.expect("~", "or '='")
    distribution = single(_last(cursor))
    if not isinstance(distribution, Call):
        raise distribution.at.error("expected a prior, such as normal(0, 1)")
    return [PriorStatement(text, tuple(_names(left, "what has a prior")), distribution)]


def _conditional(cursor: Cursor) -> list[Simple]:
    """Parse `focal | moderator and moderator`."""
    focal = expression(cursor, binding_power("+"))
    cursor.expect("|", "and then the moderator")
    moderators = term(cursor)
    while cursor.accept("and"):
        moderators += term(cursor)
    if cursor.next.kind != "end":
        raise cursor.unexpected("'and' between moderators, or ';'")
    return [Simple(cursor.text, each, tuple(moderators)) for each in expand_range(focal)]


def simple_statement(text: Text) -> list[Simple]:
    return _conditional(Cursor(text))


def random_effect(text: Text) -> tuple[Name, Simple]:
    cursor = Cursor(text)
    effect = name(cursor)
    cursor.expect("=")
    return effect, _conditional(cursor)[0]


def wald_statement(text: Text) -> list[Equality | Regression]:
    cursor = Cursor(text)
    if any(token.word == "~" for token in cursor.tokens):
        outcomes = _plain(terms(cursor))
        cursor.expect("~")
        return [*_regressions(cursor, outcomes, chained=True)]
    sides = [expression(cursor, binding_power("+"))]
    while cursor.accept("=", "=="):
        sides.append(expression(cursor, binding_power("+")))
    if len(sides) == 1:
        raise cursor.unexpected("'='")
    cursor.finish()
    return [Equality(text, *pair) for other in sides[1:] for pair in paired(sides[0], other)]


def equal_statement(text: Text) -> list[Equal]:
    """Parse labels and kinds of parameters, or one statement without `@`. `except` may lead."""
    if exception := re.match(r"except\s+(?=[\w{])", text.text, re.IGNORECASE):
        text = text.cut(exception.end())
    if found := re.search("[@=]", text.text):
        raise text.cut(*found.span()).error(
            "EQUAL only names parameters; give labels and values in MODEL"
        )
    if not re.search("[~|>]", text.text):
        return [Equal(each.name, bool(exception)) for each in list_statement(text)]
    named = [each for each in model_statement(text) if not isinstance(each, Assignment)]
    if any(isinstance(each, Loadings) and each.rule for each in named):
        raise text.error("EQUAL only names parameters; give the rule after the bar in MODEL")
    if any(isinstance(each, Regression) and each.random for each in named):
        raise text.error("name a random effect's variance as in 'y[id] ~~ y[id]', or by a label")
    return [Equal(each, bool(exception)) for each in named]


def simulation_statement(text: Text) -> list[Assignment | Covariance]:
    """Parse a statement of SIMULATE. A level, as in `pupil(1) = 200`, is read as `pupil[1]`."""
    cursor = Cursor(text)
    left = terms(cursor)
    right = terms(cursor) if cursor.accept("~~", "<->") else None
    if not cursor.accept("=", ":=", "~"):
        raise cursor.unexpected("'=' or '~'")
    value = _last(cursor)
    if right:
        valued = tuple(Term(each, single(value)) for each in _plain(right))
        return [*_covariances(text, left, valued)]
    if isinstance(level := left[0].value, Call) and len(level.operands) == len(left) == 1:
        number = level.operands[0].at
        return [
            Assignment(text, Name(level.at, level.function.word, Name(number, number.text)), value)
        ]
    return [*_assignments(text, left, value)]


def list_statement(text: Text) -> list[Listed]:
    """Parse names and ranges, after an optional `group =`. Commas may separate them."""
    cursor = Cursor(text)
    group = None
    if cursor.tokens[min(1, len(cursor.tokens) - 1)].word == "=":
        group = name(cursor)
        cursor.advance()
    members: list[Listed] = []
    while not members or cursor.next.kind != "end":
        if cursor.next.kind != "name":
            raise cursor.unexpected("a name")
        value = expression(cursor, binding_power(":+:"))
        reference = None
        if isinstance(value, Call) and len(value.operands) == 1:
            reference, value = value.operands[0].at, value.function
        elif cursor.accept("("):
            reference = expression(cursor).at
            cursor.expect(")")
        members += [
            Listed(as_name(each, "a member of a list"), group, reference)
            for each in expand_range(value)
        ]
        cursor.accept(",")
    return members
