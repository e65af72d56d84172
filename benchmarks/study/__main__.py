"""The paper's simulation study: run it, report it, or tune the per-place methods."""

import argparse
from pathlib import Path

from benchmarks.study import records
from benchmarks.study.design import MAX_DATA_SETS
from benchmarks.study.methods import METHODS, TUNED
from benchmarks.study.report import write_report
from benchmarks.study.run import plan, run
from benchmarks.study.tune import TRIALS, tune

_FOLDER = Path(__file__).parents[2] / "build" / "study"


def _count(text: str) -> int:
    if not text.isdigit() or not 1 <= int(text) <= MAX_DATA_SETS:
        raise argparse.ArgumentTypeError(f"must be from 1 to {MAX_DATA_SETS}; got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    runner = commands.add_parser("run", help="run the fits that are not logged yet")
    reporter = commands.add_parser("report", help="write tables and box plots of the logged fits")
    tuner = commands.add_parser("tune", help="choose the per-place methods' options again")
    for command in (runner, reporter):
        command.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
        command.add_argument("--folder", type=Path, default=_FOLDER, help="where fits are logged")
    for command in (runner, tuner):
        command.add_argument("--processes", type=_count, default=2)
    size = runner.add_mutually_exclusive_group()
    size.add_argument(
        "--data-sets",
        type=_count,
        help="for each setting (default: 100, or 20 for slow methods where there is a change)",
    )
    size.add_argument(
        "--quick", dest="data_sets", action="store_const", const=1, help="one for each setting"
    )
    runner.add_argument("--redo", action="store_true", help="set these methods' fits aside first")
    reporter.add_argument("--output", type=Path, help="folder to write to (default: --folder)")
    tuner.add_argument("--data-sets", type=_count, default=3, help="for each setting")
    tuner.add_argument("--methods", nargs="+", choices=TRIALS, default=list(TRIALS))
    return parser


def main(arguments: list[str] | None = None) -> None:
    args = _parser().parse_args(arguments)
    if args.command == "tune":
        tune(args.methods, args.data_sets, args.processes)
        print(f"Wrote {TUNED}")
    elif args.command == "report":
        print(f"Wrote {write_report(args.folder, args.output or args.folder, args.methods)}")
    else:
        for method in args.methods if args.redo else []:
            records.set_aside(args.folder, method)
        if failures := run(plan(args.methods, args.data_sets), args.folder, args.processes):
            raise SystemExit(f"{failures} fits failed and were not logged; see the errors above.")


if __name__ == "__main__":
    main()
