from codelist.rules.model import Rule

RULES: list[Rule] = []
