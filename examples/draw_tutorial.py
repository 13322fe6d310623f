"""Run the tutorial, and put the pictures that it shows in docs/images."""

import re
from contextlib import chdir
from pathlib import Path
from shutil import copy, copytree
from tempfile import TemporaryDirectory

import matplotlib

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    matplotlib.use("agg")
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        copytree(ROOT / "examples", "examples")
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for name in re.findall(r"\(images/(.*?)\)", page):
            copy(name, ROOT / "docs" / "images")
