"""Run the trial, or the rest of it, and print its report: ``python -m benchmarks.trial``."""

import argparse
import traceback
from concurrent.futures import as_completed
from pathlib import Path

from tqdm import tqdm

from benchmarks.study.workers import worker_pool
from benchmarks.trial import parts, shapes
from benchmarks.trial.fitting import Scores
from benchmarks.trial.store import Store
from benchmarks.trial.tables import bullets


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("families", nargs="*", help="standard, shapes, fronts, late dates, hazards, or part of one")
    add("--development", action="store_true", help="leave out the held-out kinds of shape")
    add("--shapes", type=int, default=shapes.DEFAULT_COUNT, metavar="N", help="plant N shapes")
    add("--every", type=int, default=1, metavar="N", help="run every N-th case of each family")
    add("--lines", action="store_true", help="print one line for each case")
    add("--no-peers", action="store_true", help="leave out Rbeast")
    add("--processes", type=int, default=2)
    add("--folder", type=Path, help="where scores and the report are kept; build/trial by default")
    add("--resume-any", action="store_true", help="in development, reuse other versions' scores")
    options = parser.parse_args(arguments)
    if min(options.every, options.shapes, options.processes) < 1:
        parser.error("--every, --shapes and --processes must be at least 1")
    if options.resume_any and not options.folder:
        parser.error("--resume-any mixes versions of the code, so give it a --folder of its own")
    options.folder = options.folder or Path("build/trial")
    return options


def _line(key: str, scores: Scores) -> str:
    return f"{key} | " + " ".join(f"{name}={value:.3g}" for name, value in scores.items())


def _run(cases: dict[str, parts.AnyCase], store: Store, options: argparse.Namespace) -> list[str]:
    """Score the cases into `store`, and describe those that raised an error."""
    failures = []
    with worker_pool(options.processes) as pool:
        running = {
            pool.submit(parts.score, case, not options.no_peers): key for key, case in cases.items()
        }
        for future in tqdm(as_completed(running), total=len(running), disable=None):
            key = running[future]
            if error := future.exception():
                traceback.print_exception(error)
                failures.append(f"{key}: {error!r}")
                continue
            store.add(key, future.result())
            if options.lines:
                print(_line(key, future.result()), flush=True)
    return failures


def main(arguments: list[str] | None = None) -> None:
    options = _options(arguments)
    chosen = parts.choose(options.families, options.development, options.every, options.shapes)
    if not chosen:
        raise SystemExit(f"No family's name holds any of {options.families}.")
    keyed = {f"{case.family}: {case.name}": case for case in chosen}
    store = Store(options.folder, not options.no_peers, options.resume_any)
    for key in filter(store.get, keyed if options.lines else ()):
        print(_line(key, store.get(key)))
    failures = _run({key: keyed[key] for key in keyed if not store.get(key)}, store, options)
    sections = [parts.whole_report([(keyed[k], store.get(k)) for k in keyed if store.get(k)])]
    if borrowed := len(keyed.keys() & store.borrowed.keys() - store.own.keys()):
        sections.insert(0, f"**{borrowed} of these scores are from other versions of the code.**")
    if failures:
        sections += ["## Failed, and in none of the figures", bullets(failures)]
    text = "\n\n".join(sections)
    (options.folder / "report.md").write_text(text + "\n")
    print(text)
    if failures:
        raise SystemExit(f"{len(failures)} of {len(keyed)} cases failed.")


if __name__ == "__main__":
    main()
