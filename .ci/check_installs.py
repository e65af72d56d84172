"""Install the package as a new user would, and run the README's example.

Each interpreter gets two clean environments outside the checkout: one from a wheel of the
working tree, one from the last commit through git+file. Each runs the example as written.
"""

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
CHECKS = """
import pathlib, sys
package = pathlib.Path(xcp.__file__).parent
assert package.is_relative_to(sys.prefix), f"imported from {package}"
assert (package / "py.typed").exists()
assert result.p_change.notnull().all()
assert result.converged and result.p_any_change > 0.95
"""


def example() -> str:
    """The README's first Python block, and what must hold after it."""
    code = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
    return code + CHECKS


def try_install(python: str, url: str, code: str) -> None:
    """Install from `url` into a new environment and run `code` there."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([python, "-m", "venv", "--without-pip", f"{folder}/env"], check=True)
        inside = f"{folder}/env/bin/python"
        # The extra comes second, by the command that the package's own error message gives.
        for item in (url, "xr-changepoint[tutorial]"):
            subprocess.run([*PIP, "--python", inside, "install", "--no-compile", item], check=True)
        Path(folder, "example.py").write_text(code, "utf-8")
        subprocess.run([inside, "-I", "example.py"], cwd=folder, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    pythons = parser.parse_args().pythons
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        (wheel,) = Path(folder).glob("*.whl")
        sources = {"wheel": wheel.as_uri(), "git": f"git+{ROOT.as_uri()}"}
        for python, source in itertools.product(pythons, sources):
            try_install(python, sources[source], example())
            print(f"Passed: {python}, {source}", flush=True)


if __name__ == "__main__":
    main()
