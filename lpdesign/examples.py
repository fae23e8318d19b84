"""The model files that come with lpdesign: examples to copy from, and published claims to audit."""

import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.text import USUAL_WIDTH, listing

# The folders of models/, with their headings. A copy holds what is in both, without these two names.
_SHELVES = {"examples": "Examples, for lpdesign solve", "papers": "Published claims, for lpdesign audit"}
FIRST_EXAMPLE = "book/book.toml"


def _home() -> Path:
    """Beside the package in a checkout, and inside it once installed."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def _files_on(shelf: str) -> dict[Path, Path]:
    """Each file of a shelf, by its path in a copy."""
    folder = _home() / shelf
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder): path for path in files}


def _entries(shelf: str) -> Iterator[str]:
    """Each model's path, with its title below it."""
    for name, path in _files_on(shelf).items():
        if name.suffix == ".toml":
            yield name.as_posix()
            title = tomllib.loads(path.read_text("utf-8"))["title"]
            yield textwrap.fill(title, USUAL_WIDTH, initial_indent="    ", subsequent_indent="    ")


def catalogue() -> str:
    """The models on each shelf, with their files and titles."""
    shelves = ("\n".join([f"{heading}:", *_entries(shelf)]) for shelf, heading in _SHELVES.items())
    return "\n\n".join([*shelves, "Copy them, with their data, into a folder: lpdesign examples FOLDER"])


def copy_to(folder: Path) -> str:
    """Copy the models and their data, and say what to try. If that would change a file, nothing is copied."""
    files = {folder / name: path.read_bytes() for shelf in _SHELVES for name, path in _files_on(shelf).items()}
    try:
        edited = [str(path) for path, content in files.items() if path.exists() and path.read_bytes() != content]
        if edited:
            raise InputError(
                f"Nothing was copied, because it would overwrite {listing(edited[:5])}. Choose another folder."
            )
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"The examples cannot be copied to '{folder}': {error.strerror}.") from None
    count = sum(path.suffix == ".toml" for path in files)
    return (
        f"Copied {count} models and their data to {folder}. Try:\n"
        f"  lpdesign solve {folder / FIRST_EXAMPLE} --report design.html"
    )
