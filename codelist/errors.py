"""The one exception that users catch."""

from codelist.ir.position import Problem


class CodelistError(Exception):
    """A refusal. Its text names every offence, the line of each, and the way out."""

    problems: tuple[Problem, ...] = ()


def refusal(*problems: Problem) -> CodelistError:
    error = CodelistError("\n\n".join(problem.render() for problem in problems))
    error.problems = problems
    return error
