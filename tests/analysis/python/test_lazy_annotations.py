"""Since Python 3.14, an annotation may name something that is never defined."""

import sys

import pytest

import codelist

SOURCE = """
    import dataclasses

    @dataclasses.dataclass
    class Tank:
        level: Metres
        area: SquareMetres = 2.0

    def volume(level):
        tank = dataclasses.replace(Tank(level), area=3.0)
        return tank.level**2 * tank.area
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_a_dataclass_with_undefined_annotations(module_from):
    assert codelist.grad(module_from(SOURCE).volume)(2.0) == 12.0
