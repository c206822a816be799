import pytest

from tests.contacts import DECOYS, contacts, decoys_in
from tests.documents.pages import skip_typesetting
from tests.support import ALDER, BIRCH, BUYERS, Shop, hurried


@pytest.fixture(scope="session")
def listed_once(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("listed"))
    shop.create()
    shop.save("list.csv", contacts(600))
    with hurried():
        shop.json("dataset", "add", "list", "list.csv", "--p-w", 0, "--id", "contact_id", *DECOYS)
    shop.json("buyer", "add", *BUYERS)
    for buyer, name in ((ALDER, "alder.csv"), (BIRCH, "birch.csv")):
        shop.json("mark", "list", "list.csv", "--buyer", buyer, "--out", name)
    shop.json("vault", "certificate", "--out", "root.pem")
    return shop


@pytest.fixture
def listed(listed_once, tmp_path):
    """A list that is marked by decoys alone. `alder` and `birch` are the addresses in those buyers' copies."""
    shop = listed_once.copy_to(tmp_path)
    shop.alder, shop.birch = (list(decoys_in(shop.read(name)).email) for name in ("alder.csv", "birch.csv"))
    with skip_typesetting():
        yield shop
