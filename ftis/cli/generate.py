"""ftis generate"""

from pathlib import Path
from random import Random
from typing import Annotated, Any

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import show, working
from ftis.errors import InputError, require_number
from ftis.interface.files import make_folder
from ftis.runtime.progress import interruption, report


def generate(
    output: Annotated[Path, Argument(metavar="OUTPUT", help="A file (.dft, .xml, .json), or a folder to fill.")],
    events: Annotated[str, Option(metavar="N[,N]", help="The number of events, or a range.")] = "20",
    count: Annotated[int, Option(metavar="N", help="How many trees; their seeds count up from --seed.")] = 1,
    gate_mix: Annotated[str, Option(metavar="AND,OR,VOTE", help="The shares of the gate kinds.")] = "0.35,0.45,0.2",
    failure_rates: Annotated[str, Option(metavar="LOW,HIGH", help="The range of failure rates.")] = "1e-5,1e-4",
    repair_rates: Annotated[str, Option(metavar="LOW,HIGH", help="The range of repair rates; 0,0 for none.")] = "0.1,1",
    shared_share: Annotated[
        float, Option("--shared", metavar="P", help="The share of gates that share an event.")
    ] = 0.1,
    spares: Annotated[float, Option(metavar="P", help="The share of events that are in spare gates.")] = 0,
    crews: Annotated[int, Option(metavar="N", help="Crews that divide the events between them.")] = 0,
    dynamic: Annotated[
        float, Option(metavar="P", help="The share of the lowest gates that get a dynamic element.")
    ] = 0,
    laws: Annotated[float, Option(metavar="P", help="The share of events with laws of life and repair.")] = 0,
    tested: Annotated[float, Option(metavar="P", help="The share of events under staggered tests.")] = 0,
    test_interval: Annotated[float, Option(metavar="T", help="The time between an event's tests.")] = 730,
    units: Annotated[
        int, Option(metavar="N", help="Make a plant of so many units in series, with shared supports.")
    ] = 0,
    servers: Annotated[int, Option(metavar="N", help="The repairers in each crew.")] = 1,
    phases: Annotated[int, Option(metavar="N", help="The phases of a cycle, with stress.")] = 0,
    delays: Annotated[float, Option(metavar="P", help="The share of the top's inputs with a grace time.")] = 0,
    operations: Annotated[
        float, Option(metavar="P", help="The chance of each of a stock, a shift, shared load, rest and a capacity.")
    ] = 0,
    rarity: Annotated[str | None, Option(metavar="LOW,HIGH", help="A band for F at --time.")] = None,
    time: shared.Horizon = 1000,
    seed: shared.Seed = 1,
    force: shared.Force = False,
) -> None:
    """Write random trees."""
    from ftis.formats import FORMAT_OF_SUFFIX, save
    from ftis.generation import generate as generator

    sizes, is_file = shared.numbers_in("--events", events), output.suffix.lower() in FORMAT_OF_SUFFIX
    if len(sizes) > 2 or not all(size.is_integer() for size in sizes) or sizes[0] > sizes[-1]:
        raise InputError(f'--events takes a whole number, or two rising ones, not "{events}"')
    require_number("--count", count, 1, 1e6)
    if is_file and count > 1:
        raise InputError(f'several trees need a folder, not the file "{output}"')
    written = 0
    with working():
        while written < count and not interruption.is_set():
            report("generating", written / count)
            tree = generator.generate(
                Random(seed + written).randint(int(sizes[0]), int(sizes[-1])),
                seed=seed + written,
                gate_mix=shared.numbers_in("--gate-mix", gate_mix),
                failure_rates=shared.numbers_in("--failure-rates", failure_rates),
                repair_rates=shared.numbers_in("--repair-rates", repair_rates),
                shared=shared_share,
                spares=spares,
                crews=crews,
                dynamic=dynamic,
                laws=laws,
                tested=tested,
                test_interval=test_interval,
                units=units,
                servers=servers,
                phases=phases,
                delays=delays,
                operations=operations,
                rarity=shared.numbers_in("--rarity", rarity) if rarity else None,
                time=time,
            )
            path = output if is_file else make_folder(output) / f"tree-{seed + written:05d}.dft"
            check_outputs(replaces_trees=force or _holds(path, tree), tree=path)
            save(tree, path)
            written += 1
    show(f"wrote {written} tree{'s' * (written != 1)} to {output}")


def _holds(path: Path, tree: Any) -> bool:
    """Writing the very same tree again loses nothing."""
    from ftis.formats import load

    try:
        return path.is_file() and set(load(path).elements) == set(tree.elements)
    except InputError:
        return False
