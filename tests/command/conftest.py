import pytest
from launching import SMALL, launch


@pytest.fixture
def here(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The directory of small.toml, run in one go by one process."""
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "small.toml").write_text(SMALL)
    assert launch(folder, "small.toml").returncode == 0
    return folder / "out"
