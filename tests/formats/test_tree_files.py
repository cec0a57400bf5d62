"""Reading, writing and refusing tree files."""

import json
import math
import random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from truth import MODELS, STORED, close, constant_trees, random_dynamic_tree

import ftis

CLEAN = 'toplevel "Arrêt";\n"Arrêt" and "Pump" "Valve";\n"Pump" lambda=1e-4 repair=0.5;\n"Valve" lambda=2e-4;\n'


def again(tree, folder, format):
    path = folder / {"galileo": "tree.dft", "openpsa": "tree.xml"}.get(format, "tree.json")
    ftis.save(tree, path, format=format)
    loaded = ftis.load(path)
    return loaded.top, set(loaded.elements)


@pytest.mark.parametrize("format", ["galileo", "openpsa", "storm", "ftis"])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), events=st.integers(2, 30))
def test_static_trees_survive_a_round_trip(tmp_path, format, seed, events):
    tree = ftis.generate(events, seed=seed, shared=0.5)
    assert again(tree, tmp_path, format) == (tree.top, set(tree.elements))


@pytest.mark.parametrize("format", ["galileo", "storm", "ftis"])
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_dynamic_trees_survive_a_round_trip(tmp_path, format, seed):
    try:
        tree = random_dynamic_tree(random.Random(seed), 0.1)
    except ftis.InputError:
        assume(False)
    assert again(tree, tmp_path, format) == (tree.top, set(tree.elements))


@pytest.mark.parametrize("format", ["openpsa", "ftis"])
@settings(max_examples=15)
@given(tree=constant_trees(kinds=("and", "or", "vote", "not", "xor")))
def test_negations_survive_a_round_trip(tmp_path, format, tree):
    def meanings(elements):  # Open-PSA has a vote of one or of all as OR or AND
        return {(e.name, e.failing_counts, e.children) if isinstance(e, ftis.Gate) else e for e in elements}

    top, elements = again(tree, tmp_path, format)
    assert (top, meanings(elements)) == (tree.top, meanings(tree.elements))


def test_convert_drops_nothing_silently(run, tmp_path):
    outcome = run("convert", MODELS / "substation.dft", tmp_path / "tree.xml")
    assert outcome.status == 2 and "cannot hold" in outcome.err and not list(tmp_path.iterdir())
    assert run("convert", MODELS / "substation.dft", tmp_path / "tree.json").status == 0
    assert ftis.load(tmp_path / "tree.json") == ftis.load(MODELS / "substation.dft")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n").replace(" ", "\t").encode(),
        CLEAN.replace("=", " = ").replace("lambda", "LAMBDA").replace("and", "AND").rstrip().encode(),
        CLEAN.replace('"Pump"', "“Pump”").replace("ê", "e\u0302").encode(),
    ],
)
def test_files_as_people_save_them(write, content):
    assert ftis.load(write("SAVED.DFT", content)) == ftis.load(write("clean.dft", CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repair", "repiar", 'line 3: "Pump": unknown attribute "repiar"; did you mean "repair"'),
        ('"Valve";', '"Vlave";', 'line 2: .*"Vlave" is not defined; did you mean "Valve"'),
        ("0.5", "0,5", "line 3: .*decimal comma"),
        ("2e-4", "-2e-4", 'line 4: "Valve": the failure rate'),
        ("2e-4", "nan", "line 4: .*must be a number"),
        (" and ", " 3of2 ", "line 2: .*threshold"),
        (" and ", " 2insp4 ", "line 1: .*inspection.*cannot be the top"),
        ('"Valve";', '"Arrêt";', "line 2: .*cycle"),
        ('"Valve" lambda', '"Pump" lambda', "line 4: .*defined twice, first on line 3"),
        ("2e-4;", "2e-", "line 4: .*cut off"),
        (CLEAN, "", "empty"),
    ],
)
def test_bad_galileo_is_named_by_line_and_cause(write, old, new, message):
    with pytest.raises(ftis.InputError, match="bad.dft.*" + message):
        ftis.load(write("bad.dft", CLEAN.replace(old, new)))


def model(formula, *definitions):
    gate = f'<define-gate name="T">{formula}</define-gate>'
    return f'<opsa-mef><define-fault-tree name="F">\n{gate}\n{"".join(definitions)}</define-fault-tree></opsa-mef>'


def event(name, expression):
    return f'<define-basic-event name="{name}">{expression}</define-basic-event>'


def floats(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


A_AND_B, TIME = '<and><basic-event name="A"/><basic-event name="B"/></and>', "<system-mission-time/>"
GROUP = '<members><basic-event name="A"/><basic-event name="B"/></members>'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            model(
                A_AND_B,
                f'<define-parameter name="p"><mul>{floats(2, 0.005)}</mul></define-parameter>',
                event("A", f'<exponential><parameter name="p"/>{TIME}</exponential>'),
                event("B", f"<lognormal-deviate>{floats(0.2, 3, 0.95)}</lognormal-deviate>"),
            ),
            0.2 * -math.expm1(-0.1),
        ),
        (
            model(
                '<and><event name="A"/><not><house-event name="H"/></not></and><!-- a comment -->',
                '<define-house-event name="H"><constant value="false"/></define-house-event>',
                event("A", f"<Weibull>{floats(20, 2, 0)}{TIME}</Weibull>"),
            ),
            -math.expm1(-0.25),
        ),
        (
            model(
                A_AND_B,
                f'<define-CCF-group name="G" model="beta-factor">{GROUP}<distribution>'
                f"{floats(0.1)}</distribution><factor>{floats(0.2)}</factor></define-CCF-group>",
            ),
            0.02 + 0.98 * 0.08**2,
        ),
    ],
)
def test_open_psa_matches_closed_forms(write, text, expected):
    assert close(ftis.estimate(ftis.load(write("model.xml", text)), 10).probability[0], expected)


def test_a_periodic_test_has_both_measures(write):
    tree = ftis.load(
        write(
            "model.xml",
            model('<event name="A"/>', event("A", f"<periodic-test>{floats(0.01, 4, 4)}{TIME}</periodic-test>")),
        )
    )
    assert close(ftis.estimate(tree, 10).probability[0], -math.expm1(-0.1))
    assert close(ftis.estimate(tree, 10, measure="unavailability").probability[0], -math.expm1(-0.02))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + model("&b;"), "DOCTYPE"),
        (model(A_AND_B, event("A", floats(0.1))), 'line 2: .*"B".*not defined'),
        (model(A_AND_B, event("A", floats(0.1)), event("B", "<flaot/>")), "line 3: .*flaot"),
        (model(A_AND_B)[:-20], "not well-formed"),
    ],
)
def test_bad_open_psa_is_refused(write, text, message):
    with pytest.raises(ftis.InputError, match=message):
        ftis.load(write("bad.xml", text))


def test_input_past_a_limit_is_refused(write):
    with pytest.raises(ftis.InputError, match="limit"):
        ftis.load(write("deep.json", "[" * 100_000))
    with pytest.raises(ftis.InputError, match="limit"):
        ftis.load(write("long.dft", "toplevel T;\n" + "A lambda=1;\n" * 500_000))


def test_trees_are_immutable_and_convert_to_networkx():
    tree = ftis.load(MODELS / "cooling.dft")
    with pytest.raises(AttributeError):
        tree.top = "NoPower"
    graph = tree.to_networkx()
    assert (
        list(graph.successors("NoPower")) == ["Mains", "Diesel", "Battery"]
        and graph.nodes["Mains"]["repair_rate"] == 0.5
    )


def test_a_stored_tree_of_version_1_opens_whole(write):
    tree = ftis.load(STORED / "tree-1.json")
    assert tree["Crew"] == ftis.Crew("Crew", ["A", "B"], "priority")
    assert tree["A"].failure_rate.expression == ftis.Uncertain.gamma(2, 1e4, name="pumps").expression
    assert tree["Surge"] == ftis.Dependency("Surge", "C", ["D"], 0.5)
    newer = json.loads((STORED / "tree-1.json").read_text()) | {"format_version": 99}
    with pytest.raises(ftis.InputError, match="version 99"):
        ftis.load(write("newer.json", json.dumps(newer)))


def test_a_stored_result_of_version_1_opens_whole():
    stored = json.loads((STORED / "result-1.jsonl").read_text())
    assert ftis.Result.from_dict(stored).to_dict().items() >= stored.items()


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_tree_of_a_later_version_opens_whole(version, tmp_path):
    tree = ftis.load(stored := STORED / f"tree-{version}.json")
    assert tree["A"].life == ftis.Law.weibull(2, 8760) and tree["Proof"].every == 730
    ftis.save(tree, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(stored.read_text())


def test_a_stored_tree_of_version_4_opens_whole(tmp_path):
    tree = ftis.load(stored := STORED / "tree-4.json")
    assert (tree["A"].life.location, tree["C"].mrt, tree["Shock"].mend, tree["Overhaul"].duration) == (
        100,
        24,
        "own",
        12,
    )
    ftis.save(tree, tmp_path / "tree.dft")
    ftis.save(ftis.load(tmp_path / "tree.dft"), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["elements"] == json.loads(stored.read_text())["elements"]
