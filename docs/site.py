"""Hooks for MkDocs. They make pages of the files outside docs/, and point links to those pages."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "LICENSE": "examples/licence.md"}
PAGES |= {"datasets/README.md": "datasets.md", "CITATION.cff": "examples/citation.md"}
PAGES |= {
    f"examples/{path.name}": f"examples/{path.stem}.md" for path in ROOT.glob("examples/*.py")
}
SOURCES = {page: source for source, page in PAGES.items()}


def on_files(files, config):
    for source, page in PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        if not source.endswith(".md"):
            language = "python" if source.endswith(".py") else "text"
            text = f"# {source}\n\n```{language}\n{text}```\n"
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown, page, **_):
    folder = posixpath.dirname(SOURCES.get(page.file.src_uri, "docs/"))

    def moved(link):
        target = posixpath.normpath(posixpath.join(folder, link[1]))
        return f"]({PAGES.get(target, target.removeprefix('docs/'))}"

    return re.sub(r"\]\(([\w./-]+)(?=[)#])", moved, markdown)
