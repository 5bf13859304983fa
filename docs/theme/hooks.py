"""MkDocs hooks that build the site from pages written to be read in the repository.

- A file outside docs/ joins the site when a page links to it.
- A Mermaid block becomes an SVG image.
- A code block in a list moves to the margin, the only place where MkDocs sees one.
- Headings get the anchors that GitHub gives them.
"""

import posixpath
import re
import textwrap
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

from merm import render_diagram
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"

LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")  # a relative link's path, without its anchor
DIAGRAM = re.compile(r"^```mermaid\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INDENTED_CODE = re.compile(r"^( +)```.*?^\1```$", re.MULTILINE | re.DOTALL)
# These are shown as pages, since a browser would download them. Other files are copied.
LANGUAGES = {".py": "python", ".js": "js", ".yaml": "yaml", ".yml": "yaml", ".service": "ini"}


def on_config(config: MkDocsConfig) -> None:
    config.mdx_configs["toc"]["slugify"] = github_anchor


def on_files(files: Files, config: MkDocsConfig) -> None:
    colours = HtmlFormatter(style="friendly").get_style_defs(".codehilite")
    files.append(File.generated(config, "theme/code.css", content=colours))
    unread = [DOCS / page.src_uri for page in files.documentation_pages()]
    while unread:
        for path in linked_files(unread.pop()):
            if path.is_relative_to(DOCS) or site_path(path) in files.src_uris:
                continue
            files.append(outside_file(path, config))
            if path.suffix == ".md":
                unread.append(path)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.abs_src_path is None:  # a source file's listing
        return markdown
    folder = Path(page.file.abs_src_path).parent

    def relink(link: re.Match[str]) -> str:
        target = site_path((folder / link[0]).resolve())
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    markdown = INDENTED_CODE.sub(lambda block: f"\n{textwrap.dedent(block[0])}\n", markdown)
    return DIAGRAM.sub(lambda block: image_of(block[1]), LINK.sub(relink, markdown))


def github_anchor(heading: str, separator: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)


def linked_files(page: Path) -> Iterator[Path]:
    """Leave out what does not exist, so that MkDocs reports the link."""
    for link in LINK.findall(page.read_text(encoding="utf-8")):
        if (path := (page.parent / link).resolve()).is_file():
            yield path


def site_path(path: Path) -> str:
    """docs/ is the site's root, and the repository's other files go beside its pages."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    if path == ROOT / "README.md":
        return "overview.md"  # MkDocs would take a README for a second index
    return path.relative_to(ROOT).as_posix() + (".md" if path.suffix in LANGUAGES else "")


def outside_file(path: Path, config: MkDocsConfig) -> File:
    if language := LANGUAGES.get(path.suffix):
        name, code = path.relative_to(ROOT).as_posix(), path.read_text(encoding="utf-8")
        file = File.generated(
            config, site_path(path), content=f"# {name}\n````{language}\n{code}````"
        )
    else:
        file = File.generated(config, site_path(path), abs_src_path=str(path))
    file.inclusion = InclusionLevel.NOT_IN_NAV
    return file


def image_of(diagram: str) -> str:
    svg = b64encode(render_diagram(diagram).encode()).decode()
    return f'<img class="diagram" alt="A diagram" src="data:image/svg+xml;base64,{svg}">'
