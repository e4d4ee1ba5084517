"""Writing a whole fit to a file. A checkpoint is the same file, written during a run."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from facsem.errors import FacsemError, listed, warn_user
from facsem.language.commands import parse
from facsem.model.recipe import Recipe
from facsem.model.structure import Model
from facsem.results.archive import container, frames, records
from facsem.results.archive.migrations import IMPLICIT_DEFAULTS, with_former_defaults
from facsem.results.arviz_export import posterior
from facsem.results.files import check_outputs
from facsem.sampling.run import Run
from facsem.sampling.settings import Settings

_INTERVAL = 5.0  # seconds between checkpoints, at least
_SHARE = 0.03  # of the time, at most


def _write(
    path: Path,
    recipe: records.Tree,
    runs: Sequence[Run],
    extras: records.Tree,
    shown: Sequence[Run],
) -> None:
    names = (
        ["posterior"] if len(shown) == 1 else [f"posterior_{k}" for k in range(1, len(shown) + 1)]
    )
    tree = {"recipe": recipe, "runs": [records.run_tree(each) for each in runs], **extras}
    container.write(path, tree, dict(zip(names, map(posterior, shown), strict=True)))


def save(
    path: Path, recipe: Recipe, runs: Sequence[Run], extras: records.Tree, shown: Sequence[Run]
) -> None:
    """Write the runs as sampled. `shown` are the same as reported, for other programs to read."""
    check_outputs([path], recipe.inputs)
    tree = records.recipe_tree(recipe)
    if changed := frames.kept_as_text(recipe.dataset.frame, tree["frame"]):
        warn_user(f"The objects in {listed([*map(repr, changed)])} are saved as their text.")
    _write(path, tree, runs, extras, shown)


def _identity(recipe: records.Tree) -> str:
    """Return a digest of the script and the data, without paths, which may have changed."""
    commands = [
        (each.name, each.body.text.split())
        for each in sorted(records.commands_from(recipe["commands"]), key=lambda each: each.name)
        if each.name not in ("data", "save", "defaults")
    ]
    # Versions differ in the wording of notes, and in which empty lists they keep.
    lists = recipe["inferred"]["lists"] if recipe["inferred"] else {}
    roles = {name: lists[name] for name in sorted(lists) if lists[name]}
    # Bounds and deltas change no chain, so one finished checkpoint serves for any of them.
    rules = recipe["inferred"].get("rules", ()) if recipe["inferred"] else ()
    rules = [each for each in rules if each[0] not in ("bounds", "delta")]
    return container.digest([commands, frames.contents(recipe["frame"]), roles, rules])


class Checkpoint:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self._path, self._recipe = path, records.recipe_tree(recipe)
        self.finished: list[Run] = []  # the groups before the one that is being sampled
        self.needs_former_defaults = False  # then the caller must build its model again
        self.has_plain_arrows = False  # likewise
        self._due, self._trees = time.monotonic(), list[records.Tree]()
        self._extras: records.Tree = {}
        if path.is_file():
            tree = container.read(path)
            if _identity(tree["recipe"]) != _identity(self._recipe):
                raise self._of_another("script or other data")
            self._match_defaults(tree, recipe)
            self.has_plain_arrows = records.has_plain_arrows(tree["recipe"])
            self._trees = tree["runs"]

    def _match_defaults(self, tree: records.Tree, recipe: Recipe) -> None:
        commands = recipe.commands
        if tree.get(IMPLICIT_DEFAULTS):
            self._extras, commands = {IMPLICIT_DEFAULTS: True}, with_former_defaults(commands)
        is_blimps = parse(records.commands_from(tree["recipe"]["commands"])).has_blimp_defaults
        if is_blimps != parse(commands).has_blimp_defaults:
            raise self._of_another(f"run, under DEFAULTS: {'blimp' if is_blimps else 'facsem'}")
        self.needs_former_defaults = is_blimps != recipe.script.has_blimp_defaults

    def _of_another(self, what: str) -> FacsemError:
        return FacsemError(
            f"the checkpoint '{self._path}' is of another {what}; delete it, or name another file"
        )

    @property
    def seed(self) -> int | None:
        return self._trees[0]["settings"]["seed"] if self._trees else None

    def earlier(self, settings: Settings, models: Sequence[Model]) -> list[Run]:
        """Return the stored runs of the groups that are to be sampled next, if there are any."""
        trees = self._trees[len(self.finished) :]
        runs = [records.run_from(*each) for each in zip(trees, models, strict=False)]
        for run in runs:
            # The stopping rule is no choice of the user's: an earlier version's may differ.
            free = {name: getattr(settings, name) for name in ("jobs", "progress", "only_imputes")}
            theirs = asdict(replace(run.settings, **free))
            if odd := [name for name, value in asdict(settings).items() if theirs[name] != value]:
                raise self._of_another(f"run, which differs in {listed(odd)}")
        return runs

    def write(self, latest: Sequence[Run]) -> None:
        started, runs = time.monotonic(), [*self.finished, *latest]
        if len(self._trees) <= len(runs):  # else the file has come further
            shown = runs if runs[-1].schedule.is_over else []
            _write(self._path, self._recipe, runs, self._extras, shown)
        self._due = time.monotonic() + max(_INTERVAL, (time.monotonic() - started) / _SHARE)

    def observe(self, so_far: Callable[[], Sequence[Run]]) -> None:
        """Write the runs so far, if enough time has passed since the last write."""
        if time.monotonic() >= self._due:
            self.write(so_far())
