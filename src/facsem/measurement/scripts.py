"""Writing the script of one model of invariance."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from facsem.measurement.design import Item
from facsem.measurement.identification import Identification
from facsem.measurement.statements import Parameter
from facsem.model.reading.membership import quoted_group
from facsem.templates.writer import Writer, words

_WEAK_SD = 5.0  # of the prior of a parameter's average over occasions, in the item's SDs
_TITLES = {"configural": "Configural invariance", "approximate": "Approximate invariance"}


class InvarianceWriter:
    """Writes MODEL for any group but the reference, and then what is fixed in that one."""

    def __init__(self, step: str, scales: Identification) -> None:
        self._design, self._scales, self.nearly_equal = scales.design, scales, scales.nearly_equal
        title = f"{_TITLES.get(step, f'Equal {step}')} across {self._design.across}"
        self._writer = Writer(title, self._design.dataset)
        self._waves = range(len(self._design.waves))
        self._equal = scales.equal - scales.nearly_equal
        self._fixed: list[str] = []  # in the reference group
        self._shared: list[str] = []  # the labels for EQUAL

    def label(self, item: Item, parameter: Parameter, wave: int | None = None) -> str:
        """Return a parameter's label at one wave, or the one that all waves share."""
        step, _, part = parameter
        is_cross = step == "loadings" and len(item.factors) > 1
        kind = part if step == "thresholds" else f"on_{part}" if is_cross else step[:-1]
        return self._writer.name(f"{item.name if wave is None else item.columns[wave]}_{kind}")

    def _modifier(self, item: Item, parameter: Parameter, wave: int) -> str:
        """Return `@` and a label, or nothing if a parameter needs none.

        Every loading has one, since a factor's first would otherwise be fixed at 1.
        """
        if parameter in self._equal:
            self._shared.append(label := self.label(item, parameter))
            return f"@{label}"
        is_labelled = parameter in self.nearly_equal or parameter[0] == "loadings"
        return f"@{self.label(item, parameter, wave)}" * is_labelled

    def _scale(self, free: str, fixed: str, is_free: bool, wave: int) -> str:
        """Choose the statement of a parameter that is fixed on the reference occasion."""
        if is_free and not wave and self._design.group:
            self._fixed.append(fixed)
        return free if is_free and (wave or self._design.group) else fixed

    def _factor(self, factor: str, wave: int) -> Iterator[str]:
        name, scales = self._design.latents[factor][wave], self._scales
        loadings = (
            item.columns[wave] + self._modifier(item, ("loadings", item.key, factor), wave)
            for item in self._design.items
            if factor in item.factors
        )
        yield f"{name} -> {words(loadings)}"
        mean = self._scale(f"{name} ~ 1", f"{name} ~ 1@0", factor in scales.free_means, wave)
        is_free = factor in scales.free_variances
        yield f"{mean}; {self._scale(f'{name} ~~ {name}', f'{name}@1', is_free, wave)}"

    def _item(self, item: Item, wave: int) -> Iterator[str]:
        name, scales = item.columns[wave], self._scales
        if not item.thresholds:
            intercept, residual = (self._modifier(item, x, wave) for x in item.parameters[-2:])
            parts = [f"{name} ~ 1{intercept}"] * bool(intercept) + [name + residual] * bool(
                residual
            )
            yield from ["; ".join(parts)] * bool(parts)
            return
        cuts = {x[2]: self._modifier(item, x, wave) for x in item.parameters[: item.thresholds]}
        # Naming one threshold frees all. A wave that lacks a category has fewer of its own.
        named = [cut + modifier for cut, modifier in cuts.items() if modifier] or ["t1"]
        own = self.label(item, item.parameters[-1], wave)
        intercept = self._scale(f"{name} ~ 1", f"{name} ~ 1@0", scales.frees_intercept(item), wave)
        residual = self._scale(f"{name}@{own}", f"{name}@1", scales.frees_residual(item), wave)
        yield f"{name} | {words(named)}; {intercept}; {residual}"

    def _write_correlations(self) -> None:
        design, writer = self._design, self._writer
        latents = [(key, name) for key, own in design.latents.items() for name in own]
        if design.measurement.orthogonal:
            pairs = [
                (a, b)
                for (f, a), (g, b) in combinations(latents, 2)
                if {f, g} not in design.measurement.orthogonal
            ]
            writer.correlate("Factors that correlate", *pairs)
        else:
            writer.correlate("The factors correlate", [name for _, name in latents])
        columns = {item.key: item.columns for item in design.items}
        writer.correlate("An item's residuals correlate over time", *columns.values())
        writer.correlate(
            "Residuals that correlate",
            *(
                (columns[a][wave], columns[b][wave])
                for a, b in design.measurement.correlated_items
                for wave in self._waves
            ),
        )

    def _write_priors(self, variance: float) -> None:
        """Scatter each parameter about its own average, so that no occasion is special."""
        statements = []
        for item in self._design.items:
            for parameter in (each for each in item.parameters if each in self.nearly_equal):
                labels = [self.label(item, parameter, wave) for wave in self._waves]
                average = self._writer.name(f"{self.label(item, parameter)}_average")
                centre = item.mean if parameter[0] == "intercepts" else 0.0
                statements += [
                    f"{words(labels)} ~ normal({average}, {variance / 2 * item.sd**2:.4g})",
                    f"{average} ~ normal({centre:.10g}, {(_WEAK_SD * item.sd) ** 2:.4g})",
                ]
                self._shared.append(average)
        comment = f"A difference has a variance of {variance:g} times that of its item"
        self._writer.add(comment, statements, "PARAMETERS")

    def script(self, commands: Mapping[str, str], variance: float = 0.0) -> str:
        """Write the script, with some `commands` as they are. `variance` is that of differences."""
        design, writer = self._design, self._writer
        for command, body in commands.items():
            writer.declare(command, [body])
        writer.declare("ORDINAL", (c for x in design.items if x.thresholds for c in x.columns))
        writer.declare("LATENT", (name for own in design.latents.values() for name in own))
        for wave, name in enumerate(design.waves):
            factors = (x for factor in design.latents for x in self._factor(factor, wave))
            items = (x for item in design.items for x in self._item(item, wave))
            writer.add(" ".join(name.split()), [*factors, *items])
        self._write_correlations()
        reference = f"MODEL[{quoted_group(design.groups[0])}]"
        writer.add("The reference group sets the scales", self._fixed, reference)
        self._write_priors(variance)
        if design.group:
            writer.add("", [words(dict.fromkeys(self._shared))] * bool(self._shared), "EQUAL")
        return str(writer)
