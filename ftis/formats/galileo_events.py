"""The attributes of a basic event in Galileo, with those that DFTCalc, Storm and FIG add."""

from dataclasses import replace
from typing import Any

from ftis.errors import InputError, Origin, suggestion
from ftis.formats.common import StandIn, blaming, weibull_law, weibull_of, whole
from ftis.formats.galileo_tokens import Token, split_call
from ftis.model.elements import Event
from ftis.model.laws import Law, figure_text, law_named
from ftis.model.units import HOURS, PER_HOUR, as_rate, as_time, parse_number, parse_share

FIELDS = {
    "lambda": "failure_rate",
    "repair": "repair_rate",
    "prob": "probability",
    "dorm": "dormancy",
    "phases": "phases",
    "prio": "priority",
    "start": "start",
    "age": "age",
    "renewal": "renewal",
    "interval": "interval",
    "res": "restoration",
    "dc": "dc",
    "mrt": "mrt",
    "stress": "stress",
    "down": "down",
    "out": "out",
    "untested": "untested",
    "fail~": "life",
    "repair~": "repair",
}
MEANS = {"mttf": "mttf", "mtbf": "mttf", "mttr": "mttr"}
ATTRIBUTES = (*FIELDS, *MEANS, "cov", "repl", "shape", "rate", "scale", "mean", "stddev", "dorm~")
_UNSUPPORTED = ("maintain", "aph")
STRESS_IN = "stress@"
_PRESENT = ("down", "out", "untested")
_WHOLE = ("phases", "prio", "interval")
_LIVES, _REPAIRS = ("lambda", "mttf", "mtbf", "fail~", "shape", "mean"), ("repair", "mttr", "repair~")


def attribute_value(word: str, text: str, name: str, origin: Origin | None) -> Any:
    what = f'"{name}": {word}'
    if word in ("lambda", "repair"):
        return as_rate(text, what, origin)
    if word in MEANS:
        return as_time(text, what, origin)
    if word.endswith("~"):
        with blaming(name, origin):
            return law_named(*split_call(text))
    if word in ("age", "mrt", "renewal", "rate", "scale", *_PRESENT):  # the element reads these itself
        return text.lower()
    value = (parse_share if word == "dc" else parse_number)(text, what, origin)
    return whole(value) if word in _WHOLE else value


def read_attributes(name: str, tokens: list[Token], file: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    while tokens:
        (key, *rest), tokens = tokens[:3], tokens[3:]
        origin, word = Origin(file, key.line), key.text.lower()
        if len(rest) < 2 or rest[0].kind != "mark":
            raise InputError(f'"{name}": expected attribute=value at "{key.text}"; is a ";" missing?', origin)
        if word in _UNSUPPORTED:
            raise InputError(f'"{name}": the attribute "{word}" of DFTCalc is not supported', origin)
        if word.startswith(STRESS_IN):
            word = STRESS_IN + key.text[len(STRESS_IN) :]  # the name of a phase keeps its case
        elif word not in ATTRIBUTES:
            raise InputError(f'"{name}": unknown attribute "{key.text}"{suggestion(word, ATTRIBUTES)}', origin)
        if word in values:
            raise InputError(f'"{name}": {word} is given twice', origin)
        text, after = rest[1].text, tokens[0].text.lower() if tokens else ""
        if after in HOURS or after in PER_HOUR or after.startswith("/"):  # a unit behind a space
            text, tokens = f"{text} {tokens[0].text}", tokens[1:]
        values[word] = attribute_value(word, text, name, origin)
    return values


def _storm_life(name: str, values: dict[str, Any], origin: Origin) -> dict[str, Any]:
    """Its Weibull and lognormal laws."""
    with blaming(name, origin):
        if "mean" in values or "stddev" in values:
            if "mean" not in values or "stddev" not in values:
                raise InputError("a lognormal life needs both mean and stddev, of the logarithm; see also mttf")
            return {"life": Law.lognormal(values["mean"], values["stddev"])}
        scales = [values[word] for word in ("rate", "scale") if word in values]
        if "shape" not in values and not scales:
            return {}
        if "shape" not in values or len(scales) != 1:
            raise InputError("a Weibull law needs both shape and rate (its scale); a failure rate is written lambda")
        life = Law.weibull(values["shape"], scales[0])
    is_stressed = any(word.startswith("stress") for word in values)
    is_bare = (
        not is_stressed
        and values.keys().isdisjoint([*_REPAIRS, "age", "start", *_PRESENT])
        and type(life.parameters[1]) is float
    )
    return {"law": weibull_law(life.parameters[1], life.parameters[0], name, origin)} if is_bare else {"life": life}


def read_event(name: str, values: dict[str, Any], origin: Origin, stand_in: StandIn) -> Event:
    def refuse(cause: str) -> InputError:
        return InputError(f'"{name}": {cause}', origin)

    if "prob" in values and any(values.get(word) or word in values.keys() & _LIVES for word in _LIVES + _REPAIRS):
        raise refuse("prob cannot stand beside lambda or repair: tools disagree on what that means")
    for words in (_LIVES, _REPAIRS):
        if len(given := [word for word in words if word in values]) > 1:
            raise refuse(f"{given[0]} and {given[1]} say the same thing; give one")
    for word in ("cov", "repl"):
        if values.get(word, 1) != 1:
            raise refuse(f"{word} other than 1 is not supported")
    fields = {field: values[word] for word, field in (FIELDS | MEANS).items() if word in values}
    fields["stress_in"] = {
        word[len(STRESS_IN) :]: value for word, value in values.items() if word.startswith(STRESS_IN)
    }
    if values.keys().isdisjoint([*_LIVES, "prob"]):
        given_repair = ("repair_rate", "repair") if values.keys() & set(_REPAIRS) else ()
        fields |= {key: value for key, value in (stand_in(name) or {}).items() if key not in given_repair}
    event = Event(name, **fields | _storm_life(name, values, origin), origin=origin)
    if (dormant := values.get("dorm~")) is not None:
        is_exponential = dormant.family == "exponential" or (dormant.family, dormant.parameters[0]) == ("erlang", 1)
        if not is_exponential or not event.failure_rate or event.phases > 1 or "dorm" in values:
            raise refuse(
                f"the dormant law {dormant} is not supported; only an exponential one beside an exponential life is"
            )
        event = replace(event, dormancy=dormant.parameters[-1] / event.failure_rate)
    return event


def event_words(event: Event) -> str:
    values: dict[str, Any] = {}
    if weibull := weibull_of(event):
        values["rate"], values["shape"] = weibull
    elif event.probability:
        values["prob"] = event.probability
    elif event.life is None:
        values["lambda"] = event.failure_rate
    plain = Event("plain", 0)
    for word, field in FIELDS.items():
        if word not in ("lambda", "prob") and (value := getattr(event, field)) != getattr(plain, field):
            values[word] = value
    values |= {f'{STRESS_IN}"{phase}"': factor for phase, factor in event.stress_in}
    texts = {word: str(value) if isinstance(value, Law | str) else figure_text(value) for word, value in values.items()}
    return " ".join(word + "=" * (not word.endswith("~")) + text for word, text in texts.items())
