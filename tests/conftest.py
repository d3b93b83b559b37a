import os
import socket
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.files import SHARED
from tests.support.hub_models import GPT2, MINILM, from_hub
from tests.support.hub_server import HubServer

# huggingface_hub reads these when it is imported, here and in every subprocess.
HUB = HubServer()
HOME = tempfile.TemporaryDirectory()
for name in [
    name for name in os.environ if name.startswith(("HF_", "HUGGING", "TRANSFORMERS_", "OPENAI_", "BRAINZOO_"))
]:
    del os.environ[name]
os.environ |= {
    "HF_ENDPOINT": HUB.url,
    "HF_HOME": HOME.name,
    "HF_HUB_DISABLE_XET": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "BRAINZOO_DATA": f"{HOME.name}/data",
    "BRAINZOO_CACHE": f"{HOME.name}/cache",
    "REVE_POSITIONS_PATH": HOME.name,
    "MNE_DATA": HOME.name,
    "NLTK_DATA": f"{HOME.name}/nltk",
    "_MNE_FAKE_HOME_DIR": HOME.name,
    "LSLAPICFG": f"{HOME.name}/lsl_api.cfg",
    "ORT_DISABLE_TELEMETRY": "1",
    "NO_PROXY": "127.0.0.1",
    "OMP_NUM_THREADS": "1",
}

# Lab Streaming Layer would look for streams by multicast. This keeps it to loopback, and to this process.
Path(os.environ["LSLAPICFG"]).write_text(
    "[ports]\nIPv6 = disable\n[log]\nlevel = -3\n"
    "[multicast]\nResolveScope = machine\nAddressesOverride = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
    f"Interfaces = {{127.0.0.1}}\n[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = tests{os.getpid()}\n"
)

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--refresh-tutorials", action="store_true", help="write today's output into the tutorials")


def pytest_configure():
    import tests.support.models  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    connect, getaddrinfo = socket.socket.connect, socket.getaddrinfo

    def guarded(self, address):
        assert self.family == socket.AF_UNIX or address[0] in ("127.0.0.1", "::1"), f"a test reached for {address}"
        return connect(self, address)

    def look_up(host, *rest, **more):
        assert host in ("127.0.0.1", "::1", "localhost"), f"a test looked up {host}"
        return getaddrinfo(host, *rest, **more)

    monkeypatch.setattr(socket.socket, "connect", guarded)
    monkeypatch.setattr(socket, "getaddrinfo", look_up)


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    """So that no test finds what another has prepared."""
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("BRAINZOO_CACHE", folder)
        yield


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """An empty Hub and an empty cache, with nobody logged in."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "cache"))
    HUB.reset()
    return HUB


@pytest.fixture(scope="session")
def decoder():
    """A small network, trained on subject 'a' of the planted signal."""
    import brainzoo
    from tests.support.planted import planted

    return brainzoo.create_model("cnn1d", epochs=15).fit(planted())


@pytest.fixture
def saved(decoder, tmp_path):
    return decoder.save_pretrained(tmp_path / "saved")


@pytest.fixture(scope="session")
def shared():
    """Real recordings, which lie beside the checkout and are never part of it."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the real recordings in ../shared/data are not here")
    return SHARED


@pytest.fixture(scope="session")
def minilm():
    return from_hub(MINILM)


@pytest.fixture(scope="session")
def gpt2():
    return from_hub(GPT2)


@pytest.fixture(scope="session")
def tiny_lm(tmp_path_factory):
    """A small Llama that knows the simulator's sentences."""
    from tests.support.language import make_tiny_lm

    return make_tiny_lm(tmp_path_factory.mktemp("lm"), steps=300)


@pytest.fixture(scope="session")
def writer(tiny_lm):
    import brainzoo
    from tests.support.language import spoken

    return brainzoo.create_model("brain_llm", lm=tiny_lm, epochs=8).fit(spoken(n_trials=200))


@pytest.fixture(scope="session")
def searcher(tiny_lm):
    import brainzoo
    from tests.support.language import spoken

    return brainzoo.create_model("brain_search", lm=tiny_lm, layers=0).fit(spoken(n_trials=200))


@pytest.fixture(scope="session")
def wordnet():
    """WordNet where NLTK looks for it. The package's copy has Windows line ends, which would shift its offsets."""
    from tests.support.language import WORDNET

    folder = Path(os.environ["NLTK_DATA"], "corpora", "wordnet")
    folder.mkdir(parents=True)
    for path in WORDNET.iterdir():
        (folder / path.name).write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))


@pytest.fixture(scope="session")
def speaker(tmp_path_factory):
    """A simulated person's runs: two that train, one that calibrates, and one to decode live."""
    import brainzoo

    return brainzoo.simulate(tmp_path_factory.mktemp("speaker"), runs=4, trials=16, pairs=12, effects={"task": 3})


@pytest.fixture(scope="session")
def live_decoder(speaker):
    import brainzoo

    return brainzoo.create_model("logistic", recipe="live").fit(speaker[:2]).with_calibrated_probabilities(speaker[2])


@pytest.fixture
def chat():
    from tests.support.chat_server import ChatServer

    server = ChatServer()
    yield server
    server.stop()
