"""The contents of a fit's summary, which stays a page for any number of groups."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._common.linalg import Array, safe_row_norms
from .._common.names import list_names
from .._groups.results import CONVERGED, FAILED, STATUSES
from .._likelihoods.compatibility import Feature
from .._notes import Note, message_of, note, summary_texts
from .covariance import MOST_PARAMETERS
from .fit import Fit
from .scatter_notes import scatter_notes
from .summary import Summary, TextTable

_STRONG_CORRELATION, _OVERDISPERSED, _REJECTED = 0.95, 0.01, 0.05
_MOST_ROWS, _MOST_CORRELATIONS, _MOST_FAILED = 100, 10, 10
# A parameter with more values than this is shown by their quartiles.
_MOST_LISTED = 6
# A fit that leaves this share of the variance leaves only rounding.
_EXACT = 1e-14


def summarize(fit: Fit, level: float) -> Summary:
    """Describe a fit."""
    errors = np.full(len(fit.theta), np.nan)
    unknown = np.zeros(len(fit.theta), dtype=bool)
    if fit.has_covariance:
        errors = fit.covariance.parameter_errors()
        unknown = fit.covariance.unidentified()
    p_values = np.full(len(fit.entries.names), np.nan)
    if fit.entries.gains is not None:
        p_values = fit.constraint_tests()["p_value"].to_numpy()
    counts = fit.space.per_model_parameter(np.diff(fit.space.firsts))
    is_mode = fit.space.per_model_parameter(fit.space.is_random)
    is_mode[fit.space.effect_positions], counts[fit.space.effect_positions] = False, 1
    in_smooths = np.zeros(len(fit.plan["names"]), dtype=bool)
    for penalty in fit.model.penalties:
        in_smooths[penalty.block] = True
    shown = ~fit.space.per_model_parameter(in_smooths)
    is_itemised = len(fit.entries.states) == len(p_values)
    tables = [
        _parameters(
            fit, np.flatnonzero(shown & ~is_mode & (counts <= _MOST_LISTED)), errors, unknown, level
        ),
        _effects(fit),
        _quartiles(fit, errors, shown),
        _penalties(fit),
        _constraints(fit, np.flatnonzero(counts == 1), p_values)
        if is_itemised
        else _constraint_counts(fit, p_values),
        _failures(fit),
        *_statistics(fit),
        _correlations(fit, np.flatnonzero(shown & (counts == 1) & ~unknown & ~np.isnan(errors))),
    ]
    notes = (
        _notes_on_groups(fit) + _notes_on_data(fit) + _notes_on_estimates(fit, p_values, unknown)
    )
    return Summary(
        f"Constrained least squares: {fit.term._title()}", message_of(fit.record["notes"]),
        [_shortened(table, _MOST_ROWS) for table in tables if table.rows],
        summary_texts(fit.record["notes"] + notes),
    )  # fmt: skip


def _shortened(table: TextTable, most: int) -> TextTable:
    if len(table.rows) > most:
        table.rows[most:] = [[f"... {len(table.rows) - most} more"] + [""] * len(table.header[1:])]
    return table


def _figure(value: float, error: float = math.inf) -> str:
    """Write six digits, or as many more as reach the second digit of the error."""
    digits = 6
    if 0 < error < abs(value) < math.inf:
        digits = min(max(digits, math.ceil(math.log10(abs(value) / error)) + 2), 12)
    return f"{value + 0.0:.{digits}g}"


def _p_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else f"{p_value:.3g}" if p_value > 1e-16 else "< 1e-16"


def _parameters(fit: Fit, listed: Array, errors: Array, unknown: Array, level: float) -> TextTable:
    rows, theta, (lower, upper) = [], fit.theta, fit.bounds
    ends = fit.intervals(level) if fit.has_covariance else (errors, errors)
    for j in listed.tolist():
        fixed = lower[j] == upper[j]
        marks = {
            "fixed": fixed,
            "at lower bound": not fixed and theta[j] == lower[j],
            "at upper bound": not fixed and theta[j] == upper[j],
            "unidentified": unknown[j],
        }
        interval = [f"{errors[j]:.3g}", *(_figure(end[j], errors[j]) for end in ends)]
        remark = ", ".join(mark for mark, holds in marks.items() if holds)
        shown = ["", "", ""] if fixed or np.isnan(errors[j]) else interval
        rows.append([fit.space.names[j], _figure(theta[j], errors[j]), *shown, remark])
    percent = f"{100 * level:g}%"
    header = ["Parameter", "Value", "Std. error", f"{percent} lower", f"{percent} upper", ""]
    return TextTable(header, rows, "<>>>><")


def _effects(fit: Fit) -> TextTable:
    """Give each random effect's spread, how far the labels were shrunk, and its correlations."""
    rows, effects, population = [], fit.space.effects, fit.population
    for a, effect in enumerate(effects) if population else ():
        assert population is not None
        covariance = population["covariance"]
        sds = np.sqrt(np.diagonal(population["covariance"]))
        others = [b for b in range(a) if effects[b].block == effect.block and sds[a] * sds[b]]
        pairs = (
            f"{covariance[a, b] / (sds[a] * sds[b]):+.2f} with {effects[b].label}" for b in others
        )
        figures = (
            str(population["n_labels"][a]),
            f"{sds[a]:.4g}",
            f"{population['shrinkage'][a]:.0%}",
        )
        rows.append([effect.label, *figures, ", ".join(pairs)])
    header = [
        "Random",
        "Labels",
        "Std. deviation",
        "Shrunk by",
        "Correlation" * any(row[4] for row in rows),
    ]
    return TextTable(header, rows, "<>>><")


def _quartiles(fit: Fit, errors: Array, shown: Array) -> TextTable:
    rows = []
    for name, is_random, (first, last) in zip(
        fit.plan["names"], fit.space.is_random, pairwise(fit.space.firsts)
    ):
        if (is_random or last - first > _MOST_LISTED) and shown[first := first + is_random]:
            own = first + np.flatnonzero(~np.isnan(fit.theta[first:last]))
            figures = np.quantile(fit.theta[own], [0, 0.25, 0.5, 0.75, 1])
            rows.append([name, *(f"{v:.5g}" for v in figures), f"{np.median(errors[own]):.3g}"])
    header = ["By group", "Least", "25%", "Median", "75%", "Most", "Median error"]
    return TextTable(header, rows, "<>>>>>>")


def _penalties(fit: Fit) -> TextTable:
    """Give each smooth one line. Separate fits show their medians."""
    reports = list(fit.record["penalties"].values())
    rows = dict[tuple[str, float], list[str]]()
    if reports:
        weights, edf = np.median([(each["weights"], each["edf"]) for each in reports], axis=0)
        for name, kind, weight, own in zip(reports[0]["names"], reports[0]["kinds"], weights, edf):
            if kind != "prior":
                rows.setdefault((name, own), []).append(f"{weight:.3g} ({kind})")
    cells = [
        [name, f"{own:.2f}" * bool(own), ", ".join(texts)] for (name, own), texts in rows.items()
    ]
    return TextTable(["Penalised", "Effective parameters", "Weight"], cells, "<>>")


def _limit(lower: float, upper: float) -> str:
    if lower == upper:
        return f"== {_figure(lower)}"
    if math.isinf(lower) or math.isinf(upper):
        return f"<= {_figure(upper)}" if math.isinf(lower) else f">= {_figure(lower)}"
    return f"{_figure(lower)} to {_figure(upper)}"


def _constraints(fit: Fit, single: Array, p_values: Array) -> TextTable:
    """List each constraint, and the active bounds of the parameters that have a `single` value."""
    entries, theta, (lower, upper), rows = fit.entries, fit.theta, fit.bounds, []
    listed = [*zip(entries.names, entries.states, entries.active, entries.multipliers, p_values)]
    for j in single[((lower < upper) & ((theta == lower) | (theta == upper)))[single]].tolist():
        name, multiplier = f"bound on {fit.space.names[j]}", fit.record["bound_multipliers"][j]
        listed.append((name, (theta[j], lower[j], upper[j]), True, multiplier, math.nan))
    for name, (value, low, high), active, multiplier, p_value in listed:
        size = max(abs(value), abs(low if value < low else high))
        broken = not fit.record["converged"] and max(low - value, value - high) > 1e-6 * size
        state = "violated" if broken else "active" if active else "inactive"
        cells = _figure(value), _limit(low, high), state, f"{multiplier + 0.0:.4g}"
        rows.append([name, *cells, _p_text(p_value)])
    header = ["Constraint", "Value", "Limit", "State", "Multiplier", "p-value"]
    return TextTable(header, rows, "<>><>>")


def _constraint_counts(fit: Fit, p_values: Array) -> TextTable:
    """Count the groups in which each constraint is active."""
    entries, rows = fit.entries, []
    frame = pd.DataFrame({"on": entries.active, "λ": entries.multipliers, "p": p_values})
    for kind, own in frame.groupby(np.array(entries.kinds, dtype=object), sort=False):
        active = own["λ"][own["on"]]
        typical = f"{active.median() + 0.0:.4g}" if len(active) else ""
        rows.append([str(kind), f"{len(active)} of {len(own)}", typical, _p_text(own["p"].min())])
    header = ["Constraint", "Active", "Median active multiplier", "Least p-value"]
    return TextTable(header, rows, "<>>>")


def _failures(fit: Fit) -> TextTable:
    """Name the groups that went wrong by themselves."""
    status = fit.record["statuses"]
    wrong = np.flatnonzero(
        status != CONVERGED if len(fit.statistics.cost) > 1 else status == FAILED
    )
    rows = [[fit.space.group_names[g], STATUSES[status[g]]] for g in wrong]
    return _shortened(
        TextTable(["Group that did not converge", "Status"], rows, "<<"), _MOST_FAILED
    )


def _statistics(fit: Fit) -> list[TextTable]:
    """Tabulate the weighted R² and RMSE, the information criteria, and any test of χ²."""
    total, likelihood, scatter = fit.total, fit.likelihood, fit.record["scatter"]
    aic, _, bic = fit.criteria
    figures = {
        "R²": _figure(1 - float(total.rss) / scatter) if scatter else "undefined",
        "RMSE": f"{math.sqrt(total.rss / fit.record['weights']):.4g}",
        "Degrees of freedom": f"{round(float(total.dof), 2):.12g}",
        **({"AIC": _figure(aic), "BIC": _figure(bic)} if likelihood.has_density else {}),
        "Loss": likelihood.loss.name
        + f" {likelihood.loss.quantile:g}" * (Feature.QUANTILE in likelihood.needs),
    }
    of_noise = {"Noise": likelihood.name} if likelihood.name else {}
    by_label = TextTable(["Noise by label", "Value"], [], "<>")
    if likelihood.n_estimates or likelihood.is_quasi or fit.population:
        learnt = likelihood.parameters(fit.statistics.dispersion, fit.statistics.estimates.T)
        for name, own in learnt.items():
            text = f"{np.median(own[~np.isnan(own)]):.4g}" if np.isfinite(own).any() else ""
            if "[" in name:
                by_label.rows.append([name, text])
            else:
                of_noise[name.capitalize()] = text
    if likelihood.known_variance and total.dof > 0 and not fit.record["n_censored"]:
        of_noise[likelihood.deviance_name] = _figure(float(total.deviance))
        of_noise["Over degrees of freedom"] = f"{total.deviance / total.dof:.4g}"
        of_noise["p-value"] = _p_text(chdtrc(total.dof, total.deviance))
    return [
        TextTable(list(cells), [list(cells.values())], "<" * len(cells))
        for cells in (figures, of_noise)
        if cells
    ] + [by_label]


def _correlations(fit: Fit, chosen: Array) -> TextTable:
    root = fit.covariance.root_rows(chosen) if len(chosen) else np.zeros((0, 1))
    names = [fit.space.names[j] for j in chosen]
    with np.errstate(over="ignore"):
        lengths = safe_row_norms(root)
    unit = root / np.where(lengths > 0, lengths, np.inf)[:, None]
    correlations = np.triu(unit @ unit.T, 1)
    if fit.total.edf < np.count_nonzero(fit.bounds[0] < fit.bounds[1]):
        correlations[np.abs(correlations) > 1 - 1e-12] = 0.0  # the equalities tie these together
    pairs = np.argwhere(np.abs(correlations) >= _STRONG_CORRELATION).tolist()
    pairs.sort(key=lambda pair: -abs(correlations[pair[0], pair[1]]))
    rows = [[f"{names[i]}, {names[j]}", f"{correlations[i, j]:+.4f}"] for i, j in pairs]
    return TextTable(["Strongly correlated", "Correlation"], rows[:_MOST_CORRELATIONS], "<>")


def _notes_on_groups(fit: Fit) -> list[Note]:
    if (total := fit.space.n_groups) == 1:
        return []
    if not fit.record["is_separate"]:
        return [note("joint_fit", total=total)]
    notes = [note("separate_fits", total=total)]
    if names := fit.likelihood.parameter_names:
        return [*notes, note("own_noise", names=" and ".join(names))]
    if fit.likelihood.n_estimates:
        return [*notes, note("own_structure")] if fit.likelihood.has_density else notes
    return (
        notes
        if fit.likelihood.known_variance or fit.likelihood.is_quasi
        else [*notes, note("own_variance")]
    )


def _notes_on_data(fit: Fit) -> list[Note]:
    """Remark on readings that were left out, and on more scatter than was stated."""
    total, counts = fit.total, zip(("missing", "blank"), fit.record["intake"] or ())
    notes = [note(code, count=count, s="s" * (count > 1)) for code, count in counts if count]
    if count := fit.record["n_censored"]:
        notes.append(note("censored", count=count, total=int(total.n_obs)))
    is_testable = not count and fit.likelihood.known_variance and total.dof > 0
    if is_testable and chdtrc(total.dof, total.deviance) < _OVERDISPERSED:
        if chdtrc(total.dof, total.pearson) < _OVERDISPERSED:
            factor = math.sqrt(np.minimum(total.pearson, total.deviance) / total.dof)
            notes.append(note("overdispersed", factor=factor))
            if fit.likelihood.curve_range is not None and not fit.likelihood.parameter_names:
                notes.append(note("remedy_with_random" if fit.population else "remedy_for_counts"))
        else:
            notes.append(note("small_counts"))
    if total.rss > _EXACT * fit.record["scatter"] and fit.record["converged"]:
        notes += scatter_notes(fit)
    return notes


def _notes_on_estimates(fit: Fit, p_values: Array, unknown: Array) -> list[Note]:
    # In some of many groups a p-value is small by chance, so the level is shared out among them.
    _, kinds, counts = np.unique(fit.entries.kinds, return_inverse=True, return_counts=True)
    rejected = [fit.entries.names[i] for i in np.flatnonzero(p_values * counts[kinds] < _REJECTED)]
    unidentified = [fit.space.names[j] for j in np.flatnonzero(unknown)]
    possible = [
        (rejected, note("rejected", names=list_names(rejected), level=_REJECTED)),
        (not fit.record["converged"] and len(fit.statistics.cost) == 1, note("unconverged")),
        (not fit.has_covariance, note("no_covariance", most=MOST_PARAMETERS)),
        (unidentified, note("unidentified", names=list_names(unidentified))),
        (fit.has_covariance and np.inf in fit.statistics.variance, note("no_dof")),
    ]
    return [each for holds, each in possible if holds]
