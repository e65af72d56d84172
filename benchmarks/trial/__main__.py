"""Run the trial, or the rest of it, and print its report: ``python -m benchmarks.trial``."""

import argparse
import hashlib
import json
from concurrent.futures import as_completed
from pathlib import Path

from tqdm import tqdm

import xr_changepoint
from benchmarks.study.workers import worker_pool
from benchmarks.trial.cases import cases
from benchmarks.trial.report import report
from benchmarks.trial.scores import score


def _code_digest() -> str:
    """Scores are kept under this, so that a resumed trial never mixes two versions."""
    folders = Path(xr_changepoint.__file__).parent, Path(__file__).parent
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="parts of the names of the families to run")
    parser.add_argument("--development", action="store_true", help="leave out the held-out cases")
    parser.add_argument("--no-peers", action="store_true", help="leave out Rbeast")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path("build/trial"))
    options = parser.parse_args()
    chosen = [
        case
        for case in cases()
        if any(part in case.family for part in options.families or [""])
        and not (case.held_out and options.development)
    ]
    options.folder.mkdir(parents=True, exist_ok=True)
    path = options.folder / f"{_code_digest()}{'-alone' * options.no_peers}.json"
    done = json.loads(path.read_text()) if path.exists() else {}
    keyed = {f"{case.family}: {case.name}": case for case in chosen}
    with worker_pool(options.processes) as pool:
        running = {
            pool.submit(score, case, not options.no_peers): key
            for key, case in keyed.items()
            if key not in done
        }
        for future in tqdm(as_completed(running), total=len(running), disable=None):
            done[running[future]] = future.result()
            path.with_suffix(".part").write_text(json.dumps(done))
            path.with_suffix(".part").replace(path)
    text = report([(case, done[key]) for key, case in keyed.items()])
    (options.folder / "report.md").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main()
