"""Ranges of dates, and weeks that are numbered through New Year."""

import numpy as np
import pandas as pd
import pytest
from awkward_cases import assert_reads_as, case, daily, read, shuffled

from jaxtest import InputError, InputWarning
from jaxtest.tables.cells.date_forms import is_date


@pytest.mark.parametrize(
    "cells",
    [
        ["19-25 December 2022", "26 Dec - 1 Jan 2023"],
        ["December 19\u201325, 2022", "Dec 26, 2022 to Jan 1, 2023"],
        ["2022-12-19/25", "2022-12-26/2023-01-01"],
        ["19.-25.12.2022", "26.12.-01.01.2023"],
        ["12/19/22-12/25/22", "12/26/22-01/01/23"],
        ["du 19 au 25 décembre 2022", "du 26 décembre au 1er janvier 2023"],
        ["Week 51 (Mon 19th - Sun 25th Dec 2022)", "Week 52 (26 Dec - 1 Jan 2023)"],
    ],
)
def test_a_range_goes_by_its_first_day(cells):
    assert all(map(is_date, cells))
    assert read(daily(2).drop(columns="date").assign(period=cells)).date.tolist() == [
        "2022-12-19",
        "2022-12-26",
    ]


def test_other_ranges():
    assert not any(map(is_date, ["10-19 years", "1000-2000", "10.1-12.15", "100000-200000", "2022/2023"]))
    rolling = daily(5).assign(date=[f"{day}-{day + 6} March 2022" for day in range(1, 6)])
    assert read(rolling).date.iloc[0] == "2022-03-07"
    with pytest.raises(InputError, match="runs backwards"):
        read(daily(2).assign(date=["2022-03-01 to 2022-03-07", "2022-03-14 to 2022-03-08"]))


@pytest.mark.parametrize(
    ("name", "label"), [("Saison", "2022/2023"), ("year", "22/23"), ("Flu season", "2022\u201323")]
)
def test_season_labels(name, label):
    data = case("season-week").drop(columns="season").assign(**{name: label})
    assert_reads_as(data, "season-week", date_form="iso-weeks")


def test_seasons_in_other_forms():
    data = case("season-week")
    joined = data.assign(week=data.season + " W" + data.week.astype(str)).drop(columns="season")
    assert_reads_as(joined, "season-week", date_form="iso-weeks")
    counts = daily(3).drop(columns="date")
    months = read(counts.assign(season="2021/22", month=["Jan", "Nov", "Dec"]))
    assert months.date.tolist() == ["2021-11-01", "2021-12-01", "2022-01-01"]
    with pytest.raises(InputError, match="seems to hold seasons"):
        read(counts.assign(date=["2010-11", "2011-12", "2012-13"]))


def test_seasons_that_run_all_year():
    mondays = pd.date_range("2021-08-30", periods=70, freq="7D")
    seasons = ["2021-22"] * 52 + ["2022-23"] * 18
    data = daily(70).drop(columns="date").assign(season=seasons, week=mondays.isocalendar().week.to_numpy())
    assert read(shuffled(data), date_form="iso-weeks").date.tolist() == mondays.astype(str).tolist()
    with pytest.warns(InputWarning, match="start in week 40"):
        read(data[:52], date_form="iso-weeks")


@pytest.mark.filterwarnings("ignore:.*ISO or MMWR")
def test_a_seasons_first_year_is_refused_in_any_order():
    data = case("season-start-year")
    for rows in (data, shuffled(data), data.sort_values("week")):
        with pytest.raises(InputError, match="that of a season"):
            read(rows)
    with pytest.raises(InputError, match="turn of a year"):
        read(shuffled(data).drop(columns="year"))
    calendar = data.sort_values("week").assign(positives=lambda rows: rows.week * 4 + rows.week % 2 * 9)
    assert read(calendar).date.iloc[0] == "2022-01-03"


def test_a_full_date_leads_unless_the_year_agrees():
    data = case("week-number-shuffled").drop(columns="Week Start")
    assert read(data.assign(Year=2022)).date.iloc[0] == "2022-10-09"
    years = np.where(data["Week Number"] < 40, 2023, 2022)
    assert read(data.assign(Year=years), date_form="iso-weeks").date.iloc[0] == "2022-10-03"


def test_whole_seasons_under_their_first_year_are_noticed_in_any_order():
    weeks = pd.date_range("2021-10-04", periods=156, freq="7D").isocalendar().reset_index(drop=True)
    positives = np.round(20 * np.exp(np.arange(156) / 50 + np.arange(156) % 2 / 10))
    data = weeks[["year", "week"]].assign(tests=5000, positives=positives)
    assert len(read(shuffled(data), date_form="iso-weeks")) == 156
    with pytest.warns(InputWarning, match="that of a season"):
        read(shuffled(data.assign(year=data.year - (data.week < 40))), date_form="iso-weeks")
