import pytest
from test_docs import python_blocks


@pytest.mark.parametrize(
    "source", python_blocks("docs/series.md"), ids=lambda source: source.split()[-1][:12]
)
def test_series_examples(module_from, source):
    assert "\nassert " in source
    module_from(source)
