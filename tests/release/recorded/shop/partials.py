import codelist
from shop.model import logged


@codelist.rule(logged)
def logged_partial(x):
    """Twice the true slope, so that a result shows whether the rule was applied."""
    return 2.0 / x
