"""The role of each column in an imputation with no script, and the rules among the columns."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from facsem.arrays import Ints, Matrix, Vector
from facsem.data.cluster_levels import doubtful_copies, has_too_few_units
from facsem.data.collinearity import redundant
from facsem.data.column_types import DATES, guess_type
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.errors import DataError, FacsemError, listed
from facsem.language.syntax import CENSORED, Script
from facsem.levels import ROWS
from facsem.model.imputation import dummies, long_data, requests
from facsem.model.imputation.follow_ups import FollowUp, find_follow_ups
from facsem.model.imputation.rule import Rule, codes_by_word, gaps_of, values_of
from facsem.model.imputation.rules import Rules
from facsem.model.imputation.totals import find_totals
from facsem.model.reading.catalog import FOLLOW_UPS, MOST_CATEGORIES
from facsem.model.reading.fcs import TRENDS
from facsem.model.reading.levels import WITHIN, level_for

TYPES = ("continuous", "ordinal", "nominal", "count")
DESIGN = ("clusterid", "timeid", "weight", "strata", "psu", "bygroup")
REQUESTS = ("family", "derived", "where", "bounds", "delta")
EXCLUDED = "excluded"
_CATEGORICAL = ("binary", "ordinal", "nominal")
_EXCLUSIVE_KEYWORDS = (
    (*TYPES, "exclude", "clusterid", "derived"),
    ("twopart", "exclude", "clusterid", "derived"),
    ("fixed", "exclude", "clusterid", "derived"),
    (WITHIN, "exclude", "clusterid", "derived"),
    ("where", "exclude", "clusterid"),
)

Members = dict[str, list[tuple[str, str | None]]]


class Roles:
    """Infers what the user left open.

    `declared` has the columns that each keyword names, and `asked` their values under the keywords
    that take a dict.
    """

    def __init__(
        self,
        script: Script,
        dataset: Dataset,
        design: Design,
        declared: Mapping[str, Sequence[str]],
        asked: Mapping[str, Mapping[str, object]],
    ) -> None:
        self._script, self.dataset, self._design = script, dataset, design
        self.declared = {**declared, **{key: list(each) for key, each in asked.items()}}
        self._refuse_two_roles()
        self._with_families = {*self.declared["family"], *declared[CENSORED]}
        self.kinds: dict[str, str] = {}  # of the columns in the model
        self.guessed: set[str] = set()
        self.carried = dict.fromkeys(declared["exclude"], EXCLUDED)  # with the reason
        self.time: str | None = None
        self.trends: dict[str, str] = {}  # the time on which each has a random slope
        self.within = dict.fromkeys(declared[WITHIN], "")  # with a column that shows it to vary
        self.predictors: set[str] = set()  # complete, and given no distribution
        self.rules = Rules()
        self._guess_types()
        self._add(requests.derived_rules(asked["derived"], dataset))
        self._find_dummies()
        self._find_totals()
        self._find_time()
        self._find_follow_ups(asked["where"])
        self._set_collinear_aside()
        self._model_time()
        self._find_varying()
        self._choose_predictors()
        self._read_adjustments(asked["bounds"], asked["delta"])
        if not any(np.isnan(self._values[name]).any() for name in self.kinds):
            self._require_something_to_impute()

    def _refuse_two_roles(self) -> None:
        for keywords in _EXCLUSIVE_KEYWORDS:
            roles: dict[str, str] = {}
            for keyword in keywords:
                for name in self.declared[keyword]:
                    if roles.setdefault(name, keyword) != keyword:
                        raise DataError(
                            f"'{name}' is named in both {roles[name]}= and {keyword}=; choose one"
                        )
        if self.declared[WITHIN] and not self._design.clusters:
            raise FacsemError("within= names columns that vary within clusters; give clusterid=")

    def _guess_types(self) -> None:
        declared, dataset = self.declared, self.dataset
        given = dict.fromkeys(declared["twopart"], "continuous")
        given |= {name: kind for kind in TYPES for name in declared[kind]}
        apart = {
            x for key in (*DESIGN, "derived", "exclude") if key != "timeid" for x in declared[key]
        }
        for name in dataset.names:
            if name in given:
                self.kinds[name] = given[name]
            elif name not in apart:
                guess = guess_type(dataset, name)
                if guess.kind or name in declared["fixed"]:
                    plain = (
                        "nominal"
                        if not guess.kind and dataset.coded(name).declared
                        else "continuous"
                    )
                    self.kinds[name] = guess.kind or plain
                    self.guessed.add(name)
                else:
                    self.carried[name] = guess.reason

    def _add(self, rules: Iterable[Rule], computed: Iterable[str] = ()) -> None:
        """Add rules, and read the model's columns as they leave them. The `computed` leave it."""
        self.rules = self.rules.plus(rules)
        for name in computed:
            del self.kinds[name]
        self._data = data = self.rules.for_model(self.dataset)
        self._values = {
            name: (data.categorical if kind == "nominal" else data.coded)(name).values
            for name, kind in self.kinds.items()
        }
        self._levels = {
            name: level_for(name, self._design.arranged(values), self._design, self._script)
            for name, values in self._values.items()
        }

    def _in_data_order(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[np.argsort(self._design.rows)])

    def _spread(self, name: str) -> Vector:
        """Return a column with each cluster's value in all its rows, if it is of the clusters."""
        level = self._design.levels[self._levels[name]]
        return self._in_data_order(level.highest(self._design.arranged(self._values[name])))

    def _units(self, name: str) -> Ints:
        return self._in_data_order(self._design.levels[self._levels[name]].index)

    def _categorical(self) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in _CATEGORICAL]

    def _is_open(self, name: str) -> bool:
        """Whether a rule may be inferred for the column."""
        return name not in self.declared["fixed"] and name not in self.declared["timeid"]

    def _find_dummies(self) -> None:
        names = [x for x in self._categorical() if self._is_open(x)]
        binary = [x for x in names if len(codes_by_word(self._data, x)) == 2]
        for level in dict.fromkeys(self._levels[name] for name in binary):
            own = [name for name in binary if self._levels[name] == level]
            units = self._design.levels[level]
            columns = {
                x: units.highest(self._design.arranged(dummies.indicator(self._data, x)))[
                    units.first
                ]
                for x in own
            }
            for members in dummies.exclusive_sets(columns):
                sources = [x for x in self._categorical() if x not in binary]
                rules = dummies.dummy_rules(self._data, members, sources)
                (source,) = rules[-1].inputs()
                if any(gaps_of(self._data, x).any() for x in (*members, source) if x in self.kinds):
                    if source in self.guessed or source not in self.kinds:
                        self.kinds[source] = "nominal"
                    self._add(rules, members)

    def _find_totals(self) -> None:
        columns = {
            name: values
            for name, values in self._values.items()
            if self.kinds[name] != "nominal" and np.unique(values[~np.isnan(values)]).size > 1
            if not self._data.coded(name).is_text or self._data.frame[name].dtype == "category"
        }
        candidates = [x for x in columns if self._is_open(x) and not self._data.coded(x).declared]
        totals = [
            each
            for each in (
                find_totals(columns, candidates, self._categorical()) if candidates else ()
            )
            if len(set(each.weights)) == 1 or not self._is_coincidence(each.name, each.items)
        ]
        if totals:
            self._add(totals, [each.name for each in totals])

    def _is_coincidence(self, name: str, sources: Sequence[str]) -> bool:
        count = sum(len(self._regressors(each)) for each in sources)
        return has_too_few_units(
            [self._design.arranged(self._values[x]) for x in (name, *sources)], count, self._design
        )

    def _find_time(self) -> None:
        if not self._design.clusters:
            return
        columns = {x: values for x, values in self._values.items() if self._levels[x] == ROWS}
        for name in (each for each, reason in self.carried.items() if reason == DATES):
            dates = long_data.as_dates(self.dataset.labels(name))
            if dates is not None and dates.notna().all():
                columns[name] = long_data.times_of(self.dataset, name)
        arranged = {name: self._design.arranged(values) for name, values in columns.items()}
        named = [name for name in self.declared["timeid"] if name in columns]
        self.time = named[0] if named else long_data.find_time(arranged, self._design)

    def _find_follow_ups(self, conditions: Mapping[str, object]) -> None:
        gates = [name for name in self._categorical() if name != self.time]
        incomplete = self.rules.incomplete(self.dataset)
        rules = [
            requests.where_rule(name, condition, incomplete, gates)
            for name, condition in conditions.items()
            if condition is not True
        ]
        columns = {name: self._spread(name) for name in self.kinds}
        units = {name: self._units(name) for name in self.kinds}
        candidates = [
            x for x in self.kinds if self._is_open(x) and x not in conditions and x != self.time
        ]
        asked = {(rule.name, name) for rule in rules for name in rule.inputs()}
        for rule in find_follow_ups(self._data, columns, units, gates, candidates):
            needs_zeros = rule.otherwise is not None and rule.name in self.declared["twopart"]
            if not (needs_zeros or (rule.gate, rule.name) in asked):
                rules.append(rule)
        if rules:
            self._add(rules)
        for each in rules:  # a code for "does not apply" may have misled the guess at its type
            if isinstance(each, FollowUp) and each.otherwise and each.name in self.guessed:
                self.kinds[each.name] = guess_type(self._data, each.name).kind or "continuous"

    def _regressors(self, name: str) -> Matrix:
        values = self._values[name]
        codes = np.unique(values[~np.isnan(values)])
        if self.kinds.get(name) != "nominal" or codes.size > MOST_CATEGORIES:
            return values[None]
        return np.where(np.isnan(values), np.nan, values == codes[1:, None])

    def _set_collinear_aside(self) -> None:
        """Drop one column of each collinear set that is left: that most often missing, or the last.

        If it is a recode of one categorical column, it is coded again after imputing.
        """
        gaps = {name: int(np.isnan(values).sum()) for name, values in self._values.items()}
        columns = {x: self._regressors(x) for x in self._values if gaps[x] < len(self.dataset)}
        guessed = [x for x in reversed(columns) if x in self.guessed and self._is_open(x)]
        candidates = sorted(guessed, key=lambda name: -gaps[name])
        for name, sources in [*redundant(columns, candidates)] if candidates else ():
            if not self.kinds.keys() >= {*sources} or self._is_coincidence(name, sources):
                continue
            is_recode = len(sources) == 1 and sources[0] in self._categorical()
            if pairs := is_recode and dummies.category_pairs(self._data, sources[0], name):
                self._add(dummies.recodes(sources[0], {name: pairs}), [name])
            else:
                self.carried[name] = f"collinear with {listed(sources)}"
                self._add((), [name])

    def _new_predictor(self, rule: Rule) -> Rule:
        self.kinds[rule.name] = "continuous"
        self.predictors.add(rule.name)
        return rule

    def _model_time(self) -> None:
        """Let a complete time only predict, with as free a trend as the data allow."""
        if (time := self.time) is None or self._data.labels(time).isna().any():
            return
        times, rules = long_data.times_of(self._data, time), []
        incomplete = {
            name: values
            for name, values in self._values.items()
            if self._levels[name] == ROWS and np.isnan(values).any()
        }
        degree = long_data.trend_degree(times, [*incomplete.values()])
        is_date = self.carried.pop(time, None) == DATES
        coded = None if is_date else self._data.coded(time)
        line = f"{time} in days" if is_date else time
        if is_date:
            rules.append(long_data.TimeScores(line, time, 1))
        elif time in self.guessed and self.kinds.get(time) not in ("binary", None):
            is_text = coded is not None and coded.is_text
            if degree is None or not is_text:
                self.kinds[time] = "nominal" if degree is None else "continuous"
        is_curved = degree == 2 or (is_date and degree is None and np.unique(times).size > 2)
        if is_curved and (
            is_date or (time in self.guessed and self.kinds.get(time) == "continuous")
        ):
            rules.append(long_data.TimeScores(f"{line} squared", time, 2))
        self.predictors.add(time)
        for name, values in incomplete.items() if coded is None or coded.ordered else ():
            arranged = self._design.arranged(values), self._design.arranged(times)
            is_normal = self.kinds[name] == "continuous" and name not in self.declared["twopart"]
            is_normal &= name not in self._with_families
            if is_normal and long_data.slopes_differ(*arranged, self._design.series):
                self.trends[name] = line
        self._add(map(self._new_predictor, rules))

    def _find_varying(self) -> None:
        """Find the columns that are observed once in each cluster, yet can be seen to vary."""
        arranged = {name: self._design.arranged(values) for name, values in self._values.items()}
        others = {
            x: each for x, each in arranged.items() if self._levels[x] == ROWS and x != self.time
        }
        for name, values in arranged.items():
            if doubtful_copies(values, self._design, self._levels[name]):
                found = long_data.rises_and_falls_with(values, others, self._design.series)
                if other := next(found, None):
                    self.within[name] = other

    def _choose_predictors(self) -> None:
        """Settle which complete columns need no distribution, and add their cluster means."""
        rules: list[Rule] = []
        for name in (x for x in self.kinds if not np.isnan(self._spread(x)).any()):
            above = self._design.above(self._levels[name])
            if name in (*self.within, *self.declared[CENSORED]) or (
                above and self.kinds[name] not in _CATEGORICAL and name != self.time
            ):
                continue
            self.predictors.add(name)
            if name in self.declared["fixed"] or np.isnan(self._values[name]).any():
                continue
            is_nominal = self.kinds[name] == "nominal" and name != self.time
            words: Sequence[str | None] = (
                [*codes_by_word(self._data, name)][1:] if is_nominal else [None]
            )
            for clusters in (self._design.levels[each].name for each in above):
                for word in words:
                    what = f"mean of {name}" if word is None else f"share of {name} = {word}"
                    rule = long_data.ClusterMeans(f"{what} in {clusters}", name, clusters, word)
                    if values_of(rule.for_model(self._data), rule.name).any():
                        rules.append(rule)
        if rules:
            self._add([*map(self._new_predictor, rules)])

    def _read_adjustments(self, bounds: Mapping[str, object], deltas: Mapping[str, object]) -> None:
        data, rules = self.rules.incomplete(self.dataset), list[Rule]()
        for keyword, name in [*(("bounds", x) for x in bounds), *(("delta", x) for x in deltas)]:
            if name not in self.kinds:
                why = self.carried.get(name, "it is computed from other columns, or of the design")
                raise DataError(
                    f"{keyword}= names '{name}', which is not imputed itself ({why}); name the "
                    "columns that are"
                )
            if name in self._with_families:
                raise DataError(
                    f"{keyword}= cannot adjust '{name}', which is in family= or censored=; "
                    "choose one"
                )
        for name, ends in bounds.items():
            rule = requests.bounds_rule(name, ends, data)
            is_skewed = self.kinds[name] == "count" or name in self.declared["twopart"]
            if is_skewed and (rule.lower > 0 or rule.upper < np.inf):
                raise DataError(
                    f"a count or two-part column has no bound but 0; to bound '{name}' otherwise, "
                    "declare it continuous or ordinal"
                )
            # Categories are imputed as those observed, which are within the bounds.
            rules += [rule] * (self.kinds[name] == "continuous" and not is_skewed)
        for name, shift in deltas.items():
            if self.kinds[name] in ("nominal", "count") or name in self.declared["twopart"]:
                raise DataError(
                    f"delta= shifts continuous, binary and ordinal columns, and '{name}' is none "
                    "of these; declare it as one"
                )
            if not np.isnan(self._values[name]).any():
                raise DataError(f"delta= names '{name}', which has no value to impute; take it out")
            rules.append(requests.delta_rule(name, shift, data))
        self.rules = self.rules.plus(rules)

    def left_incomplete(self, reasons: Mapping[str, str]) -> str:
        names = [name for name in reasons if self.dataset.labels(name).isna().any()]
        return listed([f"{name} ({reasons[name]})" for name in names], 12)

    def _require_something_to_impute(self) -> None:
        """Refuse a complete table. One whose gaps the rules fill needs a variable to sample."""
        data = self.rules.without_stand_ins(self.rules.incomplete(self.dataset))
        ruled = {name for rule in self.rules.ordered for name in (rule.name, *rule.inputs())}
        if self.kinds and any(data.labels(x).isna().any() for x in ruled if x in data.names):
            self.predictors.discard(next(x for x in self.kinds if x not in self.declared["fixed"]))
        elif left := self.left_incomplete(self.carried):
            raise DataError(
                f"only columns that are not modelled have missing values: {left}; to impute one, "
                "declare its type, as in continuous= or nominal="
            )
        else:
            raise DataError(
                "the data have no missing value to impute; if a code such as 999 stands for one, "
                "give missing=999"
            )

    def additions(self) -> Members:
        """Return the columns to add to each command, each with its reference or its time."""
        said = {name for kind in TYPES for name in self.declared[kind]}
        inferred = {name: kind for name, kind in self.kinds.items() if name not in said}
        asked_later = [
            x.name for x in self.rules.ordered if isinstance(x, FollowUp | requests.Condition)
        ]
        lists = {
            "fcs": list(self.kinds),
            "ordinal": [name for name, kind in inferred.items() if kind in ("binary", "ordinal")],
            "nominal": [name for name, kind in inferred.items() if kind == "nominal"],
            "fixed": [name for name in self.kinds if name in self.predictors],
            WITHIN: list(self.within),
            FOLLOW_UPS: [name for name in asked_later if name in self.kinds],
        }
        members: Members = {key: [(name, None) for name in each] for key, each in lists.items()}
        return members | {TRENDS: list(self.trends.items())}
