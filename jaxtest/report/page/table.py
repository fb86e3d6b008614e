"""The table of latest values, as columns that `table.js` shows, sorts and saves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtest.report.findings import ENVELOPE, Findings
from jaxtest.report.page.latest import LIMITS, STANDINGS, Latest, pace
from jaxtest.report.words import day

_TALLIES = {
    "rows": "Rows",
    "pooled": "Pooled rows",
    "set_aside": "Rows set aside",
    "withheld": "Rows withheld",
}

Column = dict[str, Any]


def table_of(findings: Findings, latest: Latest) -> dict[str, Any]:
    """At first the series are in the order of their trends, and the higher come first within each."""
    table, about, dated = latest.table, findings.series.iloc[:, len(findings.by) :], latest.axis != "row"

    def with_limits(name: str) -> list[pd.Series]:
        return [table[name + ending] for ending in LIMITS]

    columns = [_column(str(title), "name", "main", names.map(str)) for title, names in findings.names.items()]
    columns = columns or [_column("Series", "name", "main", pd.Series(findings.titles))]
    unordered = not dated and len(findings.estimates) > len(table)  # then no row is the latest
    if unordered:
        medians = pd.Series(findings.reported["prevalence"]).groupby(findings.reported.owner).median()
        columns.append(_column("Median prevalence", "share", "main", medians))
    else:
        columns.append(_column("Prevalence", "share", "main", *with_limits("prevalence")))
    if "trend" in table:
        columns += [
            _column("Trend", "trend", "main", table["standing"]) | {"notes": _notes(latest)},
            _column("Chance of rising", "chance", "detail", table["p_rising"]),
            _column(f"Change in {findings.trend_days} days", "change", "detail", *with_limits("change")),
            _column("Days to double (negative: to halve)", "count", "saved", table["doubling_days"]),
        ]
    if "forecast" in table:
        dates = dict.fromkeys(day(latest.axis, when) for when in table["forecast_when"].agg(["min", "max"]))
        columns.append(
            _column(f"Forecast for {' to '.join(dates)}", "share", "detail", *with_limits("forecast"))
        )
    if findings.swept:
        columns.append(_column("All scenarios", "share", "detail", *(table[name] for name in ENVELOPE)))
        columns.append(_column("Moved most by", "text", "detail", about["moved_most_by"]))
    stale = (table["standing"] == "not current").any()
    if dated:
        columns.append(_column("As of", "when", "detail" if stale else "saved", table["when"]))
    extra = "saved" if findings.swept else "wide"
    columns.append(
        _column("Peak" if dated else "Highest", "share", extra if unordered else "saved", table["peak"])
    )
    columns.append(_column("Tests, all dates" if dated else "Tests", "count", extra, table["tests"]))
    columns += [
        _column(title, "count", "saved", about[name]) for name, title in _TALLIES.items() if name in about
    ]
    columns.append(_column("Status", "text", "saved", about["status"]))

    order = np.lexsort((-table["prevalence"], table["standing"].map(STANDINGS.index)))
    return {
        "columns": columns,
        "order": order.tolist(),
        "current": table["current"].tolist(),
        "standings": STANDINGS,
    }


def _column(title: str, kind: str, place: str, *values: pd.Series) -> Column:
    """`values` are one list, two for a range, or three for an estimate and its limits.

    A "main" column stays one on a phone, where a "detail" goes under it and a "wide" one is left out. The
    download has them all, and those that are only "saved".
    """
    return {"title": title, "kind": kind, "place": place, "values": list(map(_listed, values))}


def _notes(latest: Latest) -> list[str]:
    """What goes under each trend."""
    columns = (latest.table[name] for name in ("trend", "doubling_days", "current"))
    return [
        "" if pd.isna(trend) else pace(trend, days) if current else f"was {trend}"
        for trend, days, current in zip(*columns, strict=True)
    ]


def _listed(values: pd.Series) -> list[Any]:
    """JSON has no NaN. Six digits are kept of all but whole numbers."""
    if not pd.api.types.is_numeric_dtype(values):
        return values.astype("str").fillna("").tolist()
    return [
        None if not np.isfinite(value) else int(value) if value % 1 == 0 else float(f"{value:.6g}")
        for value in values.to_numpy(np.float64, na_value=np.nan).tolist()
    ]
