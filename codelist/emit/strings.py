"""Spells strings the same way in every version of Python.

From 3.12 the standard printer nests quotes in an f-string as 3.11 cannot read them, and each version leaves
more characters unescaped.
"""

import ast
import unicodedata


def is_printable(character: str) -> bool:
    return character.isprintable() and unicodedata.ucd_3_2_0.category(character) != "Cn"


def with_portable_strings(tree: ast.expr) -> ast.expr:
    """Turns each string that needs it into a name, which the printer writes as it is.

    The tree is then fit only for printing.
    """
    return _Speller().visit(tree)  # type: ignore[no-any-return]


def _escaped(text: str, quote: str) -> str:
    def spelled(character: str) -> str:
        if character in (quote, "\\"):
            return f"\\{character}"
        return character if is_printable(character) else ascii(character)[1:-1]

    return "".join(map(spelled, text))


def _literal(text: str) -> ast.expr:
    quote = '"' if "'" in text and '"' not in text else "'"
    return ast.Name(f"{quote}{_escaped(text, quote)}{quote}")


class _Speller(ast.NodeTransformer):
    """Replaces strings outside ASCII, and f-strings, by their portable spellings."""

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return _literal(node.value) if isinstance(node.value, str) and not node.value.isascii() else node

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.expr:
        fields: list[ast.expr] = []
        pieces = self._pieces(node, fields)
        texts = [ast.unparse(field) for field in fields]
        code = "".join(texts)
        quote = '"' if "'" in code else "'"
        is_awkward = any(part in code for part in (quote, "\\", "#", "{", "lambda"))
        if is_awkward:
            return ast.Call(ast.Attribute(_literal("".join(pieces)), "format"), fields, [])
        filled = _escaped(pieces[0], quote)
        for text, piece in zip(texts, pieces[1:]):
            filled += text + _escaped(piece, quote)
        return ast.Name(f"f{quote}{filled}{quote}")

    def _pieces(self, node: ast.JoinedStr, fields: list[ast.expr]) -> list[str]:
        """Returns the text around the expressions of an f-string, and adds those to `fields`."""
        pieces = [""]
        for part in node.values:
            if not isinstance(part, ast.FormattedValue):
                assert isinstance(part, ast.Constant) and isinstance(part.value, str)
                pieces[-1] += part.value.replace("{", "{{").replace("}", "}}")
                continue
            pieces[-1] += "{"
            fields.append(self.visit(part.value))
            pieces.append(f"!{chr(part.conversion)}" if part.conversion >= 0 else "")
            if isinstance(part.format_spec, ast.JoinedStr):
                first, *rest = self._pieces(part.format_spec, fields)
                pieces[-1] += f":{first}" if first or rest else ""
                pieces += rest
            pieces[-1] += "}"
        return pieces
