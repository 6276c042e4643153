"""Chooses the format of a picture by the name of its file, and saves it there."""

from collections.abc import Sequence
from pathlib import Path

from codelist.errors import refusal
from codelist.files import write_atomically
from codelist.ir.position import Problem


def format_of(file: str, formats: Sequence[str]) -> str:
    form = Path(file).suffix[1:].lower()
    if form not in formats:
        endings = ", ".join(f".{each}" for each in formats)
        raise refusal(Problem(f"cannot tell the format of {file!r}", f"end its name with one of {endings}"))
    return form


def save_picture(file: str, picture: bytes) -> None:
    try:
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        write_atomically({Path(file): picture})
    except OSError as error:
        raise refusal(Problem(f"cannot write {file}: {error.strerror}", "choose another place")) from None
    print(f"wrote {file}")
