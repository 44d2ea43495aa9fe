import pytest

from sklearn_mcwal._search.starts import Starts


@pytest.fixture
def proposed(monkeypatch):
    """The starts that the search proposes, in order."""
    starts, propose = [], Starts.propose

    def recording(self, number, best):
        starts.append(propose(self, number, best))
        return starts[-1]

    monkeypatch.setattr(Starts, "propose", recording)
    return starts
