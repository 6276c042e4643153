import shutil
from pathlib import Path

import pytest

RECORDED = Path(__file__).with_name("recorded")


@pytest.fixture(autouse=True)
def shop(project):
    """Makes the working directory a copy of the recorded project."""
    shutil.copytree(RECORDED, project, dirs_exist_ok=True)
    return project
