"""Picks from the C support headers the definitions that a generated file needs.

A header is a series of paragraphs with blank lines between them, and a paragraph is pasted whole or not at
all. It defines the functions, types, tables and macros whose definitions begin in its first column, apart
from macros that it undefines again. It may use only what earlier paragraphs define.
"""

import re
from dataclasses import dataclass
from importlib import resources

_HEADERS = ("scalars.h", "vectors.h", "vector_math.h", "matrices.h")

_COMMENT_OR_LITERAL = re.compile(
    r"""/\*.*?\*/ | //[^\n]* | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' """, re.DOTALL | re.VERBOSE
)
_NAME = re.compile(r"\b[A-Za-z_]\w*")
_DEFINITIONS = (
    re.compile(r"^#define (\w+)", re.MULTILINE),
    re.compile(r"^typedef (?:[\w ]+|struct \{[^}]*\}) (\w+)(?: __attribute__.*)?;", re.MULTILINE),
    re.compile(r"^(?:static|VEC_INLINE|VEC_CALLED|VEC_COMMON) [\w *]*?(\w+)[(\[]", re.MULTILINE),
)
_UNDEFINITION = re.compile(r"^#undef (\w+)", re.MULTILINE)


@dataclass(frozen=True)
class _Paragraph:
    text: str
    defines: frozenset[str]
    mentions: frozenset[str]


def _names_in(code: str) -> set[str]:
    return set(_NAME.findall(_COMMENT_OR_LITERAL.sub(" ", code)))


def _names_defined_by(code: str) -> set[str]:
    code = _COMMENT_OR_LITERAL.sub(" ", code)
    names = {name for pattern in _DEFINITIONS for name in pattern.findall(code)}
    return names - set(_UNDEFINITION.findall(code))


def _read_paragraphs() -> list[_Paragraph]:
    folder = resources.files("codelist.templates") / "c"
    paragraphs = []
    for header in _HEADERS:
        source = (folder / header).read_text(encoding="utf-8")
        _, _, body = source.partition("*/")  # The head comment is about the header as a whole.
        for text in body.strip().split("\n\n"):
            paragraphs.append(
                _Paragraph(text, frozenset(_names_defined_by(text)), frozenset(_names_in(text)))
            )
    return paragraphs


_PARAGRAPHS = _read_paragraphs()


def definitions_for(code: str) -> str:
    """Returns the C definitions that `code` uses, directly or through one another, in the headers' order.

    Names in comments and string literals do not count.
    """
    wanted = _names_in(code)
    chosen = []
    for paragraph in reversed(_PARAGRAPHS):
        if paragraph.defines & wanted:
            wanted |= paragraph.mentions
            chosen.append(paragraph.text + "\n")
    return "\n".join(reversed(chosen))


def defined_names() -> frozenset[str]:
    """Returns every name that the headers define, which generated code must not use for anything else."""
    return frozenset(name for paragraph in _PARAGRAPHS for name in paragraph.defines)


# The names NAME for which the headers define vec_NAME.
VECTOR_FUNCTIONS: frozenset[str] = frozenset(
    name.removeprefix("vec_") for name in defined_names() if name.startswith("vec_")
)
