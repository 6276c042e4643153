"""Defines the one exception that users catch."""

from codelist.ir.position import Problem


class CodelistError(Exception):
    """Reports a refusal. Its text names every offence, the line of each, and the way out."""

    problems: tuple[Problem, ...] = ()


def refusal(*problems: Problem) -> CodelistError:
    """Returns the error that reports these problems, for the caller to raise."""
    error = CodelistError("\n\n".join(problem.render() for problem in problems))
    error.problems = problems
    return error
