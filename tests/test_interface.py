"""What `help()` shows of each public name is complete, and its examples run."""

import doctest
import inspect
import shutil
from pathlib import Path

import pytest
from helpers import quick, survey

import facsem
from facsem.docstrings import parameter_entries
from facsem.language.commands import READERS
from facsem.results.imputations import Imputations

EXAMPLES = Path(__file__).parent.parent / "examples"
# Their further keywords are the user's own: names for fits, or the options of any template.
OPEN_ENDED = ("compare", "side_by_side", "compare_alt", "compare_curves", "compare_factors")
TAKE_COMMANDS = (facsem.fit, facsem.run, facsem.Model, facsem.Model.from_script, facsem.Fit.convert)


def public_names():
    found = {name: getattr(m, name) for m in (facsem, facsem.templates) for name in m.__all__}
    found = {name: each for name, each in found.items() if callable(each)}
    found["Imputations"] = Imputations
    for name, each in [*found.items()]:
        members = vars(each) if inspect.isclass(each) else ()
        found |= {f"{name}.{x}": getattr(each, x) for x in members if not x.startswith("_")}
    return found


PUBLIC = public_names()
# Users make no other class themselves.
CALLED = [name for name, x in PUBLIC.items() if inspect.isroutine(x) or x is facsem.Model]


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_is_named_typed_and_described(name):
    function = PUBLIC[name]
    signature = inspect.signature(function)
    parameters = [each for each in signature.parameters.values() if each.name != "self"]
    assert parameter_entries(function).keys() == {each.name for each in parameters}
    assert [each.name for each in parameters if each.annotation is each.empty] == []
    assert name in OPEN_ENDED or all(each.kind is not each.VAR_KEYWORD for each in parameters)
    returns_nothing = signature.return_annotation in (None, "None")
    assert ("Returns\n-------\n" in inspect.getdoc(function)) != returns_nothing


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("docstrings")
    shutil.copytree(EXAMPLES, root / "examples")
    return root


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    _, _, text = inspect.getdoc(PUBLIC[name]).partition("Examples\n--------\n")
    example = doctest.DocTestParser().get_doctest(text, {"facsem": facsem}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("function", TAKE_COMMANDS)
def test_every_command_is_a_keyword(function):
    assert READERS.keys() <= inspect.signature(function).parameters.keys()


def test_impute_takes_every_command_but_those_that_it_sets_itself():
    left_out = READERS.keys() - inspect.signature(facsem.impute).parameters.keys()
    assert left_out == {"model", "fcs", "nimps", "save", "group", "equal"}


@pytest.mark.parametrize("function", [*TAKE_COMMANDS, facsem.impute])
def test_an_unknown_keyword_gets_a_suggestion(function):
    with pytest.raises(facsem.ScriptError, match="keyword 'ordnal'; did you mean 'ordinal'"):
        function("y ~ x;", ordnal=None)


def test_a_mistyped_run_control_gets_a_suggestion():
    with pytest.raises(facsem.ScriptError, match="did you mean 'jobs'"):
        facsem.fit("y ~ x;", job=1)


def test_other_spellings_are_commands_too_and_none_is_no_command():
    model = facsem.Model("y ~ x@a;", test="a = 0", waldtest="a = 1", centering="x", iter=None)
    assert str(model) == "MODEL: y ~ x@a;\nCENTER: x\nWALDTEST: a = 0\nWALDTEST: a = 1"
    # ITER is the script's, so the run control overrides it.
    assert quick("y ~ x;", iter=20).summary().equals(quick("y ~ x;", auto=None).summary())


def test_the_order_of_commands_makes_no_other_checkpoint_or_study(tmp_path):
    commands = ["PARAMETERS: d = 2 * b;", "WALDTEST: b = 0;"]
    scripts = [" ".join(["y ~ x@b;", *each]) for each in (commands, commands[::-1])]
    first, second = (quick(each, checkpoint=tmp_path / "run.nc") for each in scripts)
    assert first.summary().equals(second.summary())
    controls = {"replications": 1, "iterations": 40, "folder": tmp_path / "study", "jobs": 1}
    studies = [facsem.study(facsem.Model(x, survey()), first, **controls) for x in scripts]
    assert studies[0].estimates().equals(studies[1].estimates())
