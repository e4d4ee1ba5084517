"""Recipes and runs as trees of plain values.

A model is stored as its script and data, and built again when it is read. Draws go by the names
that users see, so they outlast any change in how a model is held or sampled. Only the chains' own
states belong to one version.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError, listed
from facsem.language.commands import Command
from facsem.language.text import Text
from facsem.model.imputation.inferred import Inferred
from facsem.model.notation import Notation
from facsem.model.recipe import Recipe
from facsem.model.scalings import scores_by_scaling
from facsem.model.structure import Model
from facsem.results.archive.cells import cell_from, cell_tree
from facsem.results.archive.frames import frame_from, frame_tree
from facsem.results.archive.migrations import settings_from, with_present_names
from facsem.sampling.completed_moments import moments
from facsem.sampling.density.layout import Layout
from facsem.sampling.modes import Search
from facsem.sampling.run import Run, reported_values, with_computable_rows, with_values
from facsem.sampling.schedule import Schedule
from facsem.sampling.settings import Settings
from facsem.sampling.snapshots import Snapshot, unknown_cells

Tree = dict[str, Any]


def commands_tree(commands: Sequence[Command]) -> list[list[str]]:
    return [[each.name, each.body.written] for each in commands]


def commands_from(tree: Sequence[Sequence[str]]) -> list[Command]:
    origin = "the saved script"
    return [
        Command(name, Text.of(name.upper(), origin), Text.of(body, origin)) for name, body in tree
    ]


def recipe_tree(recipe: Recipe) -> Tree:
    dataset = recipe.dataset
    labels = {
        "value_labels": {name: dict(each) for name, each in dataset.value_labels.items()},
        "variable_labels": dict(dataset.variable_labels),
        "user_missing": {name: sorted(each) for name, each in dataset.user_missing.items()},
        "formats": dict(dataset.formats),
        "measures": dict(dataset.measures),
        "text_labels": {name: dict(each) for name, each in dataset.text_labels.items()},
    }
    return {
        "commands": commands_tree(recipe.commands),
        "frame": frame_tree(dataset.frame),
        "missing_code": dataset.missing_code,
        "labels": cell_tree(labels),
        "moments": [dataset.from_moments, dataset.has_means],
        "remarks": [dataset.warnings, dataset.notes],
        "inputs": [str(each) for each in recipe.inputs],
        "inferred": recipe.inferred and recipe.inferred.tree(),
        "notation": recipe.notation and vars(recipe.notation),
        "plain_arrows": recipe.has_plain_arrows,
    }


def has_plain_arrows(tree: Tree) -> bool:
    """Whether a recipe is from before a manifest variable left of `->` got an equation."""
    return bool(tree.get("plain_arrows", True))


def recipe_from(tree: Tree) -> Recipe:
    labels, (warnings, notes) = cell_from(tree["labels"]), map(tuple, tree["remarks"])
    labels["user_missing"] = {
        name: frozenset(each) for name, each in labels["user_missing"].items()
    }
    dataset = Dataset(
        frame_from(tree["frame"]), tree["missing_code"], **labels, warnings=warnings, notes=notes
    )
    from_moments, has_means = tree.get("moments", (False, True))
    dataset = replace(dataset, was_fitted=True, from_moments=from_moments, has_means=has_means)
    inferred = tree["inferred"] and Inferred.from_tree(tree["inferred"])
    notation = Notation.from_tree(tree["notation"]) if tree.get("notation") else None
    inputs = [*map(Path, tree["inputs"])]
    recipe = Recipe(commands_from(tree["commands"]), dataset, inputs, inferred, notation=notation)
    return replace(recipe, has_plain_arrows=has_plain_arrows(tree))


def _named_values(model: Model, settings: Settings) -> Iterator[tuple[str, Expr]]:
    yield from ((f"parameter|{each.key}", each) for each in model.parameters)
    seen = Counter[str]()
    for row in (*model.quantities, *(moments(model) if settings.only_imputes else ())):
        seen[name := f"{row.outcome}|{row.kind}|{row.term}"] += 1
        yield f"quantity|{name}|{seen[name]}", row.value
    for number, test in enumerate(model.wald_tests, 1):
        yield from ((f"test|{number}|{k}", each) for k, each in enumerate(test.constraints, 1))


def _named_scores(model: Model) -> Iterator[tuple[str, Expr]]:
    yield from ((f"|{each.name}", each.column) for each in model.latents)
    for scaling, scores in scores_by_scaling(model).items():
        yield from ((f"{scaling}|{latent.key.name}", value) for latent, value in scores.items())


def _by_name(names: Iterator[tuple[str, Expr]], found: Mapping[Expr, Any]) -> Tree:
    return {name: found[value] for name, value in names if value in found}


def _by_value(names: Iterator[tuple[str, Expr]], tree: Tree) -> dict[Expr, Any]:
    return {value: tree[name] for name, value in names if name in tree}


def _snapshot_tree(snapshot: Snapshot) -> Tree:
    return {
        "parameters": [[each.key, value] for each, value in snapshot.parameters.items()],
        "cells": [[each.key.name, values] for each, values in snapshot.cells.items()],
    }


def run_tree(run: Run) -> Tree:
    model = run.model
    return {
        "settings": asdict(run.settings),
        "schedule": asdict(run.schedule),
        "held": [[each.key, value] for each, value in run.layout.held.items()],
        "draws": _by_name(_named_values(model, run.settings), run.draws),
        "warm_up_draws": _by_name(_named_values(model, run.settings), run.warm_up_draws),
        "scores": _by_name(_named_scores(model), run.score_moments),
        "imputations": [_snapshot_tree(each) for each in run.snapshots],
        "plan": run.plan,
        "chains": () if run.part else run.chains,  # the parts of one run have the same chains
        "diverging": run.diverging,
        "search": asdict(run.search),
    }


def run_from(tree: Tree, model: Model) -> Run:
    tree = with_present_names(tree, model)
    settings = settings_from(tree["settings"])
    draws = _by_value(_named_values(model, settings), tree["draws"])
    if lost := [each.key for each in model.parameters if each not in draws]:
        raise FacsemError(f"the saved fit has no draws of {listed(lost)}; fit the model again")
    # A row that the saving version did not report is computed now, if it can be.
    model, centres = with_computable_rows(model, draws), dict(tree["held"])
    layout = Layout(model, {each: centres[each.key] for each in model.held})
    cells = unknown_cells(layout, settings.whole_responses)

    def snapshot(own: Tree) -> Snapshot:
        parameters, values = dict(own["parameters"]), dict(own["cells"])
        return Snapshot(
            {p: parameters[p.key] for p in model.parameters},
            {u: np.asarray(values[u.key.name]) for u in cells},
        )

    run = Run(
        model,
        layout,
        settings,
        Schedule(**tree["schedule"]),
        draws,
        _by_value(_named_scores(model), tree["scores"]),
        cells,
        [snapshot(each) for each in tree["imputations"]],
        (),
        _by_value(_named_values(model, settings), tree["warm_up_draws"]),
        tree["plan"],
        tree["chains"],
        tree.get("diverging", np.zeros((settings.chains, 0), bool)),
        Search(**tree.get("search", {})),
    )
    return replace(run, draws=with_values(run, reported_values(model)))
