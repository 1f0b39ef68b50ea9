"""Runs the guides' `sh` blocks as they are written, page after page, and the Python page's first example."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIRST = "getting-started.md"  # whose files the others use


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


if __name__ == "__main__":
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", f"{folder}/examples")
        for page in sorted((ROOT / "docs").glob("*.md"), key=lambda page: (page.name != FIRST, page.name)):
            if script := "\n".join(blocks(page, "sh")):
                print(f"== {page.name}", flush=True)
                script = f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"
                subprocess.run(
                    ["bash", "-ec", script], cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL
                )
        subprocess.run([sys.executable, "-c", blocks(ROOT / "docs/python.md", "python")[0]], cwd=folder, check=True)
    print("Every command ran.")
