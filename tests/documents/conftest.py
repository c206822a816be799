import pytest

from tests.documents.pages import skip_typesetting


@pytest.fixture
def quick():
    with skip_typesetting():
        yield
