import pytest

from simcore.recordings import read_observations
from tests.files import fresh


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file named site.obs."""
    path = tmp_path_factory.mktemp("observations") / "site.obs"

    def reader(content, **options):
        fresh(path).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(path, **options)

    return reader
