"""``python -m benchmarks.calibration [METHOD ...]``: print the tables; fail if a default is off."""

import argparse
import os
import pkgutil
import sys
import time
from functools import partial
from importlib import import_module
from pathlib import Path

import joblib

from benchmarks.calibration.designs import CASES, null_study
from benchmarks.calibration.markdown import design_tables, scenario_table
from benchmarks.calibration.rates import faults, measure_rates
from benchmarks.calibration.real_null import DataAbsentError
from benchmarks.calibration.scenario import Family, Scenario
from bids_mva.methods.workers import Workers


def main():
    arguments = _arguments()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    workers, off = Workers(arguments.nprocs, progress=os.isatty(2)), []

    def run(scenario):
        n_studies, start = arguments.studies or scenario.n_studies, time.perf_counter()
        rates = measure_rates(scenario, n_studies, arguments.first_seed, workers, arguments.repeat)
        off.extend(f"{scenario.name}: {procedure}" for procedure in faults(rates))
        print(f"{scenario.name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
        return rates

    def is_chosen(name):
        return not arguments.only or any(text in name for text in arguments.only)

    def print_family(family):
        found = {
            name: run(Scenario(name, family.n_studies, study))
            for name, study in family.studies.items()
            if is_chosen(name)
        }
        if tables := design_tables(found):
            n_studies = arguments.studies or family.n_studies
            print(f"### {family.name} ({n_studies} studies each)\n\n{tables}\n", flush=True)

    def print_scenario(scenario):
        title = f"### {scenario.name} ({arguments.studies or scenario.n_studies} studies)"
        try:
            print(f"{title}\n\n{scenario_table(run(scenario))}\n", flush=True)
        except DataAbsentError as error:
            print(f"{title}\n\nSkipped: {error}.\n")

    for name in arguments.methods or _modules():
        module = import_module(f"benchmarks.calibration.{name}")
        if hasattr(module, "on_design") and arguments.part != "scenarios":
            study = partial(_design_study, module.on_design)
            studies = {case.name: partial(study, case, arguments.cache) for case in CASES}
            print_family(Family(f"Ordinary designs: {name}", module.STUDIES_PER_DESIGN, studies))
        for scenario in module.SCENARIOS if arguments.part != "designs" else ():
            if isinstance(scenario, Family):
                print_family(scenario)
            elif is_chosen(scenario.name):
                print_scenario(scenario)
    return "\n".join(["These defaults are off:", *off]) if off else 0


def _design_study(on_design, case, cache, seed):
    """Where the design has a true confound, a test is wrong only if it fires with no warning."""
    study = null_study(case, seed, cache)
    outcomes = on_design(case, study, seed)
    if not case.confounded or not study.confounds:
        return outcomes
    return {
        measure: outcome if measure.kind == "warnings" else 0.0 * outcome
        for measure, outcome in outcomes.items()
        if measure.inference == "calibrated" and measure.kind in ("false positives", "warnings")
    }


def _modules():
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = {n: import_module(f"benchmarks.calibration.{n}") for n in names if n != "__main__"}
    return [name for name, module in modules.items() if hasattr(module, "SCENARIOS")]


def _arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--part", choices=("designs", "scenarios"), help="run only these")
    parser.add_argument("--only", nargs="+", help="run those whose name holds one of these texts")
    parser.add_argument("--studies", type=int, help="run this many studies of each")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the simulated studies")
    parser.add_argument(
        "--once", dest="repeat", action="store_false", help="do not measure suspect rates again"
    )
    parser.add_argument("--nprocs", type=int, default=joblib.cpu_count())
    return parser.parse_args()


if __name__ == "__main__":
    sys.exit(main())
