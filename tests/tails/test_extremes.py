"""Extreme value fits, and the files that they read."""

import datetime

import numpy as np
import pytest
from scipy import stats
from truth import MODELS, close

import ftis

VALUES = stats.gumbel_r(20, 3).rvs(800, random_state=1).round(2)
DAYS = [datetime.date(2019, 1, 1) + datetime.timedelta(days) for days in range(800)]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [-0.25, 0.0, 0.3])
@pytest.mark.parametrize("method", ["maxima", "peaks"])
def test_fits_recover_known_laws_and_their_intervals_cover(method, shape):
    law = stats.genextreme(-shape, 10, 2) if method == "maxima" else stats.genpareto(shape, 10, 2)
    threshold, fits = float(law.ppf(0.7)), []
    for seed in range(100):
        settings = {"block": 1} if method == "maxima" else {"threshold": threshold}
        data = law.rvs(100 if method == "maxima" else 400, random_state=seed)
        fits.append(getattr(ftis.extremes(data, method=method, periods=[500], **settings), method))
    truths = {
        "shape": shape,
        "scale": 2 if method == "maxima" else 2 + shape * (threshold - 10),
        "level": law.isf(1 / 500),
    }
    for name, truth in truths.items():
        figures = [fit.get(name) or fit["return_levels"][0] for fit in fits]
        assert sum(item["ci_low"] <= truth <= item["ci_high"] for item in figures) >= stats.binom.ppf(1e-3, 100, 0.95)
        values, width = (
            [item["value"] for item in figures],
            np.median([item["ci_high"] - item["ci_low"] for item in figures]),
        )
        assert abs(np.median(values) - truth) < 0.6 * np.std(values) and width < 8 * np.std(values)


def test_the_fit_is_scipys_maximum_likelihood():
    fit, (shape, location, scale) = (
        ftis.extremes(VALUES, method="maxima", block=1).maxima,
        stats.genextreme.fit(VALUES, 0),
    )
    assert all(
        close(fit[name]["value"], value, 5e-3)
        for name, value in (("shape", -shape), ("location", location), ("scale", scale))
    )


def test_clusters_are_counted_once():
    shocks = stats.expon.rvs(size=20_000, random_state=2)
    found = ftis.extremes(np.repeat(shocks, 4), per_year=400, strength=9, levels=[9], periods=[100])
    assert close(found.extremal_index, 0.25, 0.15)
    for fit in (found.peaks, found.maxima):
        rate, chance, level = fit["failure_rate"], fit["exceedances"][0]["per_observation"], fit["return_levels"][0]
        assert rate["ci_low"] < 100 * np.exp(-9) / 8766 < rate["ci_high"] < 10 * rate["value"] and rate["per"] == "hour"
        assert chance["ci_low"] < np.exp(-9) < chance["ci_high"] and level["ci_low"] < np.log(1e4) < level["ci_high"]


def sheet(date="%Y-%m-%d", delimiter=",", mark=".", head="date{0}gust\n"):
    rows = (
        f"{day.strftime(date)}{delimiter}{str(value).replace('.', mark)}\n"
        for day, value in zip(DAYS, VALUES, strict=True)
    )
    return head.format(delimiter) + "".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        sheet("%d.%m.%Y", ";", ",", "Wind at the pier, 2019{0}\n{0}\nDATE{0}gust\n").encode("utf-8-sig"),
        sheet("%m/%d/%Y 12:00 AM", "\t").replace("\n", "\r\n\r\n").encode("utf-16"),
        sheet("%d/%m/%y").encode(),
        sheet('"%b %d, %Y"').encode(),
        sheet("%d-%b-%Y %H:%M:%S", ";").encode(),
        sheet("%Y%m%d").encode(),
        "".join(["Date,gust\n", *(f"{43_466 + day},{value}\n" for day, value in enumerate(VALUES))]).encode(),
        sheet("%Y-%m-%dT00:00:00Z").encode(),
        "".join(["date,gust\n", *reversed(sheet(head="").splitlines(True))]).encode(),
    ],
)
def test_series_as_spreadsheets_save_them(write, content):
    assert ftis.extremes(write("saved.csv", content)) == ftis.extremes(write("clean.csv", sheet()))


@pytest.mark.parametrize(("head", "mark"), [("gust\n", "."), ("gust\n", ","), ("A title\n\ngust\n", ","), ("", ".")])
def test_one_column(write, head, mark):
    found = ftis.extremes(write("one.csv", head + "\n".join(str(value).replace(".", mark) for value in VALUES)))
    assert found.peaks == ftis.extremes(VALUES).peaks


def test_missing_values_are_counted(write):
    found = ftis.extremes(write("gaps.csv", sheet() + "2021-03-11,\n2021-03-12,NA\n2021-03-13,#N/A\n"))
    assert (found.missing, found.observations) == (3, 800) and "3 missing" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (sheet() + "2021-03-11,calm\n", {}, 'line 802: gust must be a number, not "calm"'),
        (sheet(head="date,gust\n2018-12-31,#DIV/0!\n"), {}, "line 2: gust must be a number"),
        (sheet() + "2021-02-30,4\n", {}, 'line 802: "2021-02-30" is not a date'),
        (
            "date,gust\n" + "".join(f"01/{1 + i % 12}/{1990 + i // 12},{i}\n" for i in range(99)),
            {},
            "ambiguous.*--date-order",
        ),
        ("low,high\n1,2\n3,4\n", {}, "ambiguous: choose one of low, high"),
        ('date,load\n2020-01-01,"1,234"\n2020-01-02,987\n', {}, "line 2: .*ambiguous"),
        (sheet(), {"threshold": 40}, "too few exceedances"),
        (sheet(), {"column": "gusts"}, 'did you mean "gust"'),
        (
            "gust\n" + "\n".join(map(str, np.minimum(VALUES, 26))),
            {"method": "peaks", "threshold": 22},
            "did not converge",
        ),
    ],
)
def test_bad_series_get_a_clear_message(write, text, options, message):
    with pytest.raises(ftis.InputError, match=message):
        ftis.extremes(write("bad.csv", text), **options)


def test_the_command(run, tmp_path):
    outcome = run("extremes", MODELS / "wind.csv", "--strength", 42, "--plot", tmp_path / "fit.svg")
    assert (
        outcome.status == 0 and "lambda=" in outcome.out and "Mean residual life" in (tmp_path / "fit.svg").read_text()
    )
