"""Tell nbval that a glued figure is an image, whose bytes differ from one machine to the next."""

import pytest
from nbval.plugin import IPyNbFile


def pytest_collectstart(collector: pytest.Collector) -> None:
    if isinstance(collector, IPyNbFile):
        collector.skip_compare += ("application/papermill.record/image/png",)
