"""Takes a request to the text of a module, for both the command line and the Python API."""

import importlib

from codelist.driver.module_builder import Module, ModuleBuilder
from codelist.driver.pipeline import prepare, room_to_recurse
from codelist.driver.units import Prepared
from codelist.frontend.reader import Reader
from codelist.guards.api_call import Conditions
from codelist.guards.implied import completed
from codelist.request import Request

# The last analysis is kept if it was slow, since the other mode is often asked for next.
_COSTLY_WORK = 10_000
_costly: list["Generator"] = []


def generate(request: Request, mode: str, only: str | None = None) -> Module:
    """Generates the module of one mode.

    `only` asks for one of its functions, if the others would not be used.
    """
    with room_to_recurse():
        generator = _costly.pop() if _costly else None
        if generator and generator.serves(request):
            generator.request = request
        else:
            generator = Generator(request)
        module = generator.module(mode, only)
        if generator.work > _COSTLY_WORK:
            _costly.append(generator)
        return module


class Generator:
    """Generates several modes from one analysis."""

    def __init__(self, request: Request) -> None:
        self.request, self.reader = request, Reader()
        self._prepared: dict[tuple[bool, bool], Prepared] = {}
        self._conditions: list[Conditions] = []  # Of each module so far, if they are for the Python API.

    def prepared(self, *, scalar_result: bool, of_gradient: bool = False) -> Prepared:
        """Returns the target's code list, which is analysed once for each pair of options."""
        key = scalar_result, of_gradient
        if key not in self._prepared:
            self._prepared[key] = prepare(
                self.request, self.reader, scalar_result=scalar_result, of_gradient=of_gradient
            )
        return self._prepared[key]

    @property
    def work(self) -> int:
        """Returns the work that its analyses took, as a measure of what repeating them would cost."""
        return sum(each.analysed.analysis.effort.work for each in self._prepared.values())

    def serves(self, request: Request) -> bool:
        """Says whether its analyses are right for another call of the Python API."""
        return bool(self._conditions) and all(each.hold_for(request) for each in self._conditions)

    def module(self, mode: str, only: str | None = None) -> Module:
        """Generates the module of a mode, by the recipe of that name in `modes/`."""
        recipe = importlib.import_module(f"codelist.driver.modes.{mode}")
        with room_to_recurse():
            builder = ModuleBuilder(self.request, self.prepared, recipe.FUNCTIONS)
            recipe.build(builder, (only,) if only else tuple(recipe.FUNCTIONS))
            module = builder.module(mode)
            if self.request.arguments is not None:
                target, arguments = self.request.function, self.request.arguments
                module.observations = completed(module.observations, target, arguments)
                self._conditions.append(Conditions.of(self.request, module.observations))
        return module
