"""Build the manual's site in `build/site`, with a page for each example model. Any warning is an error."""

import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import main as sphinx

import rocc
from rocc.api.examples import examples, story

HERE = Path(__file__).resolve().parent
DOCS, ROOT = HERE.parent, HERE.parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
SHOWN = 40  # lines of an example's result


def example_page(name, path):
    """Return the page of one model: its story, its text and its result."""
    result = rocc.load(path).solve()
    assert result.status == "optimal", name
    lines = [line for line in str(result).splitlines() if not line.startswith("solver ")]
    output = "\n".join(lines if len(lines) <= SHOWN else [*lines[:SHOWN], "..."])
    text = re.sub(r"\A(#.*\n)+", "", path.read_text("utf-8"))
    return (
        f"---\norphan: true\n---\n# {name}\n\n{story(path)}\n\n"
        f"`rocc examples {name}` writes this model into your folder.\n\n"
        f"```rom\n{text}```\n\n```console\n$ rocc solve {name}.rom\n{output}\n```\n"
    )


def relinked(text, page):
    """Point a page's links to models at their pages, and bring along any other file outside the manual."""
    up = "../" * (len(page.relative_to(DOCS).parts) - 1)

    def moved(link):
        target = (page.parent / link[1]).resolve()
        if target.is_relative_to(DOCS):
            return link[0]
        if target.parent == ROOT / "models":
            return f"]({up}gallery/{target.stem}.md)" if target.suffix == ".rom" else f"]({up}gallery.md)"
        shutil.copy(target, SOURCE)
        return f"]({up}{target.name})"

    return re.sub(r"\]\((\.\./[^)#]+)\)", moved, text)


def sidebar(index):
    """Return the site's table of contents, from the sections and links of the first page."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^[|-] \[[^]]+\]\(([^)]+)\.md\)", section, re.M))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n")
    return "".join(trees)


def main():
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(DOCS, SOURCE, ignore=shutil.ignore_patterns(HERE.name))
    for page in DOCS.rglob("*.md"):
        text = page.read_text("utf-8")
        if page.name == "gallery.md":
            choices = (ROOT / "models" / "README.md").read_text("utf-8").partition("\n")[2]
            text = text.partition("\n[The index")[0] + re.sub(r"\]\((\w+\.rom)\)", r"](../models/\1)", choices)
        text = relinked(text, page) + (sidebar(text) if page.name == "index.md" else "")
        (SOURCE / page.relative_to(DOCS)).write_text(text, "utf-8")
    (SOURCE / "gallery").mkdir()
    for name, path in examples().items():
        (SOURCE / "gallery" / f"{name}.md").write_text(example_page(name, path), "utf-8")
    return sphinx(["-q", "-W", "--keep-going", "-n", "-c", str(HERE), str(SOURCE), str(SITE)])


if __name__ == "__main__":
    sys.exit(main())
