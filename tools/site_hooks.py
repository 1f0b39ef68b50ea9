"""MkDocs hooks that let the manual stay plain Markdown, and the site load nothing from elsewhere.

The README becomes the home page, each source file or folder that a page links to becomes a page, and equations become
MathML.
"""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parent.parent
_SOURCE_LINK = re.compile(r"\]\(\.\./([\w./-]+)\)")
_CODE_OR_MATHS = re.compile(r"```.*?```|`[^`]*`|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)
_LANGUAGES = {".py": "python", ".pyx": "cython", ".pxd": "cython", ".c": "c", ".service": "ini"}


def _listing_of(path: Path) -> str:
    return f"# {path.relative_to(ROOT)}\n\n````{_LANGUAGES.get(path.suffix, 'text')}\n{path.read_text()}````\n"


def on_files(files: Any, config: Any) -> Any:
    home = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text())
    files.append(File.generated(config, "index.md", content=home))
    for name in {name for page in (ROOT / "docs").glob("*.md") for name in _SOURCE_LINK.findall(page.read_text())}:
        paths = sorted((ROOT / name).rglob("*")) if (ROOT / name).is_dir() else [ROOT / name]
        listing = "\n".join(_listing_of(path) for path in paths if path.is_file())
        files.append(File.generated(config, f"code/{name}.md", content=listing, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def _as_mathml(found: re.Match[str]) -> str:
    if not (equation := found[1] or found[2]):
        return found[0]
    mathml = convert(equation.strip(), display="block" if found[1] else "inline")
    return f'<div style="overflow-x: auto; padding: 0.4em 0">{mathml}</div>' if found[1] else f"<span>{mathml}</span>"


def on_page_markdown(markdown: str, page: Any, **_: object) -> str:
    if page.file.src_uri.startswith("code/"):
        return markdown
    return _CODE_OR_MATHS.sub(_as_mathml, _SOURCE_LINK.sub(r"](code/\1.md)", markdown))
