"""The model files that come with lpdesign."""

import tomllib
from pathlib import Path

from lpdesign.errors import InputError
from lpdesign.text import listing


def _home() -> Path:
    """Beside the package in a checkout, and inside it once installed."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def _titles() -> dict[str, str]:
    files = sorted(_home().rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(_home()).as_posix(): tomllib.loads(path.read_text("utf-8"))["title"] for path in files}


def catalogue() -> str:
    """A line for each model, with its file and its title."""
    titles = _titles()
    width = max(map(len, titles))
    lines = [f"{name:{width}}  {title}" for name, title in titles.items()]
    return "\n".join([*lines, "", "Copy them, with their data, into a folder: lpdesign examples FOLDER"])


def copy_to(folder: Path) -> str:
    """Copy the models and their data, and say what to try. If that would change a file, nothing is copied."""
    sources = (path for path in sorted(_home().rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    files = {folder / path.relative_to(_home()): path.read_bytes() for path in sources}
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
    first = folder / "tail_protection.toml"
    return (
        f"Copied {len(_titles())} models and their data to {folder}. Try: lpdesign solve {first} --report treaty.html"
    )
