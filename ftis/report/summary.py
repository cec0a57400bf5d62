"""The first screen of a report, in plain words: the risk, its margin, its causes, and what would help."""

from collections.abc import Iterator
from typing import Any

from ftis.analysis.analysis import Analysis
from ftis.estimation.result import Result
from ftis.model.likeness import like_classes, names_in_words
from ftis.model.tree import Tree
from ftis.model.units import HOURS

SHOWN = 3
LEAST_SHOWN_SHARE = 0.25  # where the leading sequences make up less, the leading parts say more
LIKELY = 0.2  # from here on a chance reads better as a percentage
OF_FIRST_FAILURES = "These count each first failure alike, however soon it is over. Others may cause more time down."
_SPANS = ("year", HOURS["y"]), ("month", HOURS["mo"]), ("week", HOURS["w"]), ("day", HOURS["d"]), ("hour", 1.0)
_DURATIONS = ("day", 24.0), ("hour", 1.0), ("minute", 1 / 60), ("second", 1 / 3600)
_LARGE = (1e12, "trillion"), (1e9, "billion"), (1e6, "million")


def _two_digits(value: float) -> str:
    value = float(f"{value:.2g}")
    size, word = next((own for own in _LARGE if own[0] <= value < 1e15), (1, ""))
    return f"{value / size:,.10g} {word}".strip() if 1e-3 <= value < 1e15 else f"{value:.1e}"


def _counted(count: str, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != '1')}"


def span_in_words(time: float, unit: str | None) -> str:
    if not unit:
        return f"a time of {time:,.6g}"
    noun, size = next((own for own in _SPANS if time >= own[1] and (time / own[1]).is_integer()), _SPANS[-1])
    return f"{'an' if noun == 'hour' else 'a'} {noun}" if time == size else _counted(f"{time / size:,.6g}", noun)


def odds(chance: float) -> str:
    if chance >= LIKELY:
        return "nearly certain" if chance > 0.995 else f"about {chance:.0%}"
    return f"about 1 in {_two_digits(1 / chance)}" if chance else "nil"


def _each_year(share: float, unit: str | None) -> str:
    hours = share * HOURS["y"]
    noun, size = next((own for own in _DURATIONS if hours >= 2 * own[1]), _DURATIONS[-1])
    return f", which is {_counted(_two_digits(hours / size), noun)} a year" * bool(unit and hours >= _DURATIONS[-1][1])


def risk_sentence(result: Result) -> str:
    last = result.times.index(max(result.times))
    value, span, top = result.probability[last], span_in_words(result.times[last], result.time_unit), result.top
    if not result.supported[last]:
        return f'The risk of "{top}" could not be worked out.'
    if result.measure == "unreliability":
        return f'The chance of "{top}" within {span} is {odds(value)}.'
    if result.measure == "unavailability":
        return f'The chance that "{top}" holds after {span} is {odds(value)}.'
    if result.measure == "mean-unavailability":
        moment = f'At a random moment within {span}, the chance that "{top}" holds is {odds(value)}'
        return f"{moment}{_each_year(value, result.time_unit)}."
    if result.measure == "mean-shortfall":
        return f"Over {span}, about {_two_digits(100 * value)}% of the demand is not met."
    when, (noun, size) = f"{'Over' if 'mean' in result.measure else 'After'} {span}", _SPANS[0]
    noun, size = (noun, size) if result.time_unit else ("time unit", 1.0)
    if not value or value * size >= 1:
        return f'{when}, "{top}" occurs about {_two_digits(value * size) if value else 0} times in a {noun}.'
    return f'{when}, "{top}" occurs about once in {_counted(_two_digits(1 / value / size), noun)}.'


def margin_sentence(result: Result) -> str:
    if not result.requirement:
        return ""
    limit, verdict, value = result.requirement["limit"], result.requirement["verdict"], max(result.probability)
    wanted = f"The requirement of at most {limit:g}"
    wanted += f" ({odds(limit).removeprefix('about ')})" * ("frequency" not in result.measure and limit < LIKELY)
    if verdict == "undecided":
        return f"{wanted} is undecided: the computation cannot tell on which side of it the risk lies."
    if not (value and all(result.supported)):
        return f"{wanted} is {verdict}."
    ratio = max(value / limit, limit / value)
    if verdict == "met":
        room = f"{_two_digits(ratio)} times" if ratio >= 2 else f"by {ratio - 1:.0%}"
        return f"{wanted} is met. The risk could grow {room} before it is not."
    excess = f"{_two_digits(ratio)} times as high" if ratio >= 2 else f"{ratio - 1:.0%} higher"
    return f"{wanted} is not met. The risk is {excess}."


def _like_parts(tree: Tree, rows: list[dict[str, Any]]) -> Iterator[str]:
    classes, groups = like_classes(tree), dict[object, list[dict[str, Any]]]()
    for row in rows:
        groups.setdefault(classes.get(row["event"], row["event"]), []).append(row)
    for own in sorted(groups.values(), key=lambda own: -sum(row["share"] for row in own)):
        share, names = sum(row["share"] for row in own) / len(own), names_in_words([row["event"] for row in own])
        names = names.replace("the ", "The ", names.startswith("the "))
        yield f"{names}: {'each is ' * (len(own) > 1)}involved in {share:.0%} of the failures"


def _with_common_causes(tree: Tree, names: list[str]) -> list[str]:
    groups = {group.name: f"a common failure of {names_in_words(group.members)}" for group in tree.common_causes}
    return [
        next((own + name[len(key) :] for key, own in groups.items() if name.partition(" (")[0] == key), name)
        for name in names
    ]


def _is_scattered(sequences: list[dict[str, Any]]) -> bool:
    return sum(row["share"] for row in sequences[:SHOWN]) < LEAST_SHOWN_SHARE


def main_causes(tree: Tree, result: Result, analysis: Analysis) -> tuple[list[str], str]:
    """Of the measure itself where the analysis has them. Otherwise they are of the first failure, and a remark says
    that where it could mislead."""
    is_time_down = "unavailability" in result.measure or result.measure == "mean-shortfall"
    remark = OF_FIRST_FAILURES * is_time_down
    if result.measure == "mean-shortfall" and analysis.operations:
        rows = sorted(
            (row for row in analysis.operations["downtime"] if row["of_top"]), key=lambda row: -row["of_top"]["value"]
        )
        if rows:
            return [
                f"{row['cause'].capitalize()}: {row['of_top']['value']:.0%} of the lost output" for row in rows[:SHOWN]
            ], ""
    if analysis.cut_sets and ("unavailability" in result.measure or not (analysis.sequences or analysis.involvement)):
        remark = ""
        basis = "of the time down" if analysis.cut_sets["measure"].startswith("mean") else "of the chance of being down"
        rows = [
            (" and ".join(_with_common_causes(tree, row["events"])), row["share"]) for row in analysis.cut_sets["rows"]
        ]
    elif analysis.sequences and not (analysis.involvement and _is_scattered(analysis.sequences["rows"])):
        basis = "of the failures"
        rows = [
            (", then ".join(_with_common_causes(tree, row["words"])), row["share"])
            for row in analysis.sequences["rows"]
        ]
    else:
        return list(_like_parts(tree, analysis.involvement["rows"] if analysis.involvement else []))[:SHOWN], remark
    words = ((text or "down from the start", share) for text, share in rows[:SHOWN])
    return [
        f"{text.replace('a common', 'A common', text.startswith('a common'))}: {share:.{int(share < 0.01)}%} {basis}"
        for text, share in words
    ], remark


def change_sentences(rows: list[dict[str, Any]]) -> list[str]:
    return [
        f"{row['change']}: "
        + (
            f"{1 - row['factor']:.0%} less"
            if row["factor"] > 0.1 or not row["factor"]
            else f"{_two_digits(1 / row['factor'])} times less"
        )
        for row in rows[:SHOWN]
    ]
