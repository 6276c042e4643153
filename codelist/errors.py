"""The one exception that users catch."""

from codelist.ir.position import Problem


class CodelistError(Exception):
    """A refusal. Its text names every offence, the line of each, and the way out."""


def refusal(*problems: Problem) -> CodelistError:
    return CodelistError("\n\n".join(problem.render() for problem in problems))
