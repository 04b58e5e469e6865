"""Builds the manual and its API reference into out/manual/site, and fails on any warning.

Each file keeps its path in the repository, so a link works on a git host and in the site alike.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import drobas

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
OUT = ROOT / "out" / "manual"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")

# The reference page of each part of the package. All other names are under "Solving".
TOPICS = {
    "models": "Models",
    "problems": "Problems",
    "decisions": "Orders and portfolios",
    "study": "Studies and comparisons",
    "comparison": "Studies and comparisons",
    "reporting": "Plots",
    "errors": "Errors",
}


def place_on_page(name: str) -> tuple[bool, ...]:
    """The solve functions and base classes lead, then other functions, classes and the version."""
    leads = name.startswith("solve") or name in ("Model", "Problem", "DrobasError")
    return not leads, not name[0].islower(), name.startswith("_")


def reference_pages() -> dict[str, str]:
    """The Markdown of each page by its title. Together they hold all of `drobas.__all__`."""
    pages = {title: f"# {title}\n" for title in ("Solving", *TOPICS.values())}
    for name in sorted(drobas.__all__, key=place_on_page):
        module = getattr(getattr(drobas, name), "__module__", "drobas._version")
        pages[TOPICS.get(module.split(".")[1], "Solving")] += f"\n::: drobas.{name}\n"
    return pages


def reference_path(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def link_target(page: Path, link: str) -> Path:
    """A git host shows a folder by its README."""
    target = (page.parent / link).resolve()
    return target / "README.md" if target.is_dir() else target


def linked_files() -> set[Path]:
    """The README, the manual, and all that can be reached from them."""
    found: set[Path] = set()
    waiting = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    while waiting:
        file = waiting.pop()
        if file in found or not file.is_file():
            continue
        found.add(file)
        if file.suffix == ".md":
            waiting += [link_target(file, link) for link in LINK.findall(file.read_text("utf-8"))]
    return found


def with_folder_links_to_readmes(page: Path) -> str:
    def relink(link: re.Match[str]) -> str:
        is_folder = (page.parent / link[0]).is_dir()
        return link[0].rstrip("/") + "/README.md" if is_folder else link[0]

    return LINK.sub(relink, page.read_text("utf-8"))


def add(path: str | Path, content: bytes) -> None:
    target = OUT / "pages" / path
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)


def gather() -> None:
    shutil.rmtree(OUT / "pages", ignore_errors=True)
    for file in linked_files():
        is_page = file.suffix == ".md"
        content = with_folder_links_to_readmes(file).encode() if is_page else file.read_bytes()
        add(file.relative_to(ROOT), content)
    for title, text in reference_pages().items():
        add(reference_path(title), text.encode())
    add("style.css", (HERE / "style.css").read_bytes())
    shutil.copy(HERE / "mkdocs.yml", OUT)


def build() -> None:
    command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
    result = subprocess.run(
        command, cwd=OUT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
    )
    print(result.stdout, end="")
    # Strict mode fails on a broken link, but only prints what is wrong with a docstring.
    if result.returncode or re.search(r"^(griffe|mkdocs\w*): ", result.stdout, re.MULTILINE):
        sys.exit("The manual has the faults above.")
    print(f"Open {OUT / 'site' / 'index.html'}")


if __name__ == "__main__":
    gather()
    build()
