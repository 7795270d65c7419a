"""The two pages of the site that are not files: the README, and the docstrings by task."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import bayes_degrade as bd

DOCS = Path(__file__).parent


def api_page() -> str:
    """In the order of the table of names in reference.md."""
    tasks = (DOCS / "reference.md").read_text().partition("| Task | Names |")[2]
    lines = ["# Python API", "Each name is in `bayes_degrade`, which the examples import as `bd`."]
    for task, names in re.findall(r"^\| (.+) \| (`.+`) \|$", tasks, re.MULTILINE):
        lines.append(f"## {task}")
        lines += [f"::: {getattr(bd, n).__module__}.{n}" for n in re.findall(r"\w+", names)]
    return "\n\n".join(lines)


def on_files(files: Files, config: Any) -> Files:
    home = (DOCS.parent / "README.md").read_text().replace("](docs/", "](")
    home = re.sub(r"\[([^]]+)\]\([A-Z]+\.\w+\)", r"\1", home)  # Those files are not in the site.
    for name, content in {"index.md": home, "api.md": api_page()}.items():
        files.append(File.generated(config, name, content=content))
    return files
