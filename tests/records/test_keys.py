from tests.documents.pages import skip_typesetting
from tests.support import ALDER, BIRCH, CEDAR


def test_a_key_that_replaces_a_disclosed_or_retired_one_keeps_its_p_w(shop):
    for buyer, p_w in ((BIRCH, 0.3), (CEDAR, 0.4)):
        shop.json("key", "retire", "customers", "--buyer", buyer)
        shop.json("key", "issue", "customers", "--buyer", buyer, "--p-w", p_w)
    sale = ("mark", "customers", "table.csv", "--buyer", BIRCH, "--out")
    shop.json(*sale, "first.csv")
    with skip_typesetting():
        shop.json("disclose", shop.scan("first.csv")["finding"], "--out", "bundle.zip", "--yes")
    assert shop.json(*sale, "second.csv")["deliveries"][0]["p_w"] == 0.3
    for buyer in (ALDER, CEDAR):
        shop.json("key", "retire", "customers", "--buyer", buyer)
    shop.json("buyer", "add", "New")
    issued = shop.json("key", "issue", "customers", "--all-buyers")["keys"]
    assert {key["buyer"]: key["p_w"] for key in issued} == {ALDER: 0.2, CEDAR: 0.4, "New": 0.2}
