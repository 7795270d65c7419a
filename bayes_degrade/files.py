"""Reading text, and writing files so that an interrupted run leaves the earlier ones whole."""

import codecs
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_degrade.errors import InputError


def read_bytes(path: Path, size: int = -1) -> bytes:
    """The file's content, or its first ``size`` bytes."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, in UTF-16 with its mark, or else in Windows-1252."""
    content = read_bytes(path)
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if marked else ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")


def check_writable(folder: Path) -> None:
    """Raise if files could not be put in ``folder``. This creates nothing that lasts."""
    existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    with _naming(folder), tempfile.TemporaryFile(dir=existing):
        pass


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if an output would take the place of an input."""
    present = [path for path in inputs if path.exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in present):
            raise InputError(f"{output} is an input, and would be overwritten. Write elsewhere.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Give a scratch folder, and move its files into ``folder`` once they are all written."""
    with _naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".unfinished-") as scratch:
            yield Path(scratch)
            written = sorted(Path(scratch).iterdir())
            for path in written:
                if (folder / path.name).is_dir():
                    raise InputError(f"{folder / path.name} is a folder. Name a file to write.")
            for path in written:
                path.replace(folder / path.name)


@contextmanager
def _naming(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror or error}. Choose another place."
        ) from None
