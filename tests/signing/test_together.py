"""A firm's own certificate and a time-stamp authority at once, through the console and checked by other programs."""

import io
import subprocess
import zipfile

from tests.servers import make_certificates, openssl, time_stamp_authority
from tests.support import BIRCH
from tests.web.visitor import Visitor, sent

TRUST = ("--trust", "firm-root.pem", "--time-trust", "clock-root.pem")


def test_receipts_and_audits_are_the_firms_and_stamped(shop):
    make_certificates(shop.folder, "firm")
    openssl(
        shop.folder, "pkcs12 -export -in firm.pem -inkey firm.key -certfile firm-root.pem -out firm.p12 -passout pass:"
    )
    shop.json("signing", "certificate", "firm.p12")
    shop.json("subscription", "add", "customers", BIRCH)
    with time_stamp_authority(shop.folder) as server:
        shop.json("signing", "authority", server.url, "--trust", "clock-root.pem")
        visitor, (dataset,) = Visitor(shop), shop.json("dataset", "list")["datasets"]
        sale = visitor.job("/sell", dataset=dataset["id"], to="subscribers", file=sent(shop / "table.csv"))
        (delivery,) = shop.json("delivery", "list", "--buyer", BIRCH)["deliveries"]
        with zipfile.ZipFile(io.BytesIO(visitor.get(f"{sale}/files/0").data)) as parcel:
            (shop / "receipt.p7m").write_bytes(parcel.read(f"receipts/{delivery['path']}.p7m"))
        (shop / "receipt.pdf").write_bytes(visitor.get(f"/deliveries/{delivery['id']}/receipt.pdf").data)
        shop.json("delivery", "void", delivery["id"])
        shop.json("delivery", "receipt", delivery["id"], "--out", "void.p7m")
        audit = visitor.job("/audit", first="2020-01-01", last="2999-01-01")
        (shop / "audit.pdf").write_bytes(visitor.get(f"{audit}/files/0").data)

    for name in ("receipt.p7m", "receipt.pdf", "void.p7m", "audit.pdf"):
        result = shop.json("verify", name, *TRUST)
        assert result["time_trusted"] and "firm" in result["signer"], name
        assert "not trusted" in shop.fails("verify", name, "--trust", "root.pem")
        if name.endswith(".pdf"):
            said = subprocess.run(["pdfsig", "-nocert", shop / name], capture_output=True, text=True).stdout
            assert "Signature is Valid" in said and "Total document signed" in said
        else:
            checked = f"cms -verify -inform DER -in {name} -CAfile firm-root.pem -purpose any"
            assert delivery["sha256"].encode() in openssl(shop.folder, checked)
    unstamped = next(lapse for lapse in result["document"]["exceptions"] if lapse["kind"] == "no_time_stamp")
    assert unstamped["count"] == 1  # the sale from before there was an authority
    clock = sent(shop / "clock-root.pem")
    assert "Verified." in visitor.read(visitor.job("/verify", file=sent(shop / "audit.pdf"), time_trust=clock))
