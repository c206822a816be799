import pickle
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

import pytest
from distributed import LocalCluster

import auditor
from auditor.engine.dataset import Dataset
from auditor.study.customers import customers
from auditor.tables.limits import Limits
from auditor.tables.scan.cluster import survey_on_cluster
from auditor.tables.scan.target import Target
from auditor.watermark.marks.biases import new_biases


@pytest.fixture(scope="module")
def dataset():
    watermark = auditor.plan(customers(2000, 1), z="payment", x=["region", "cover"], y=["vehicle", "channel"])
    return Dataset("d", watermark.reference, watermark.model.sealing(new_biases(["variants"])), "d")


def secrets_in(data, dataset):
    secrets = [*dataset.model.biases.values(), *map(bytes.fromhex, dataset.model.plan.selectors)]
    return [secret for secret in secrets if secret in data or secret.hex().encode() in data]


@contextmanager
def relay(port, sent):
    """Passes connections on to `port`, and keeps what goes that way."""

    def pump(source, sink, kept):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                kept += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as onward:
                threading.Thread(target=pump, args=(onward, self.request, bytearray()), daemon=True).start()
                sent.append(kept := bytearray())
                pump(self.request, onward, kept)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.server_address[1]}"
        server.shutdown()


def test_no_secret_is_among_the_bytes_sent_to_a_cluster(dataset, tmp_path):
    customers(500, 2).to_csv(path := tmp_path / "t.csv", index=False)
    sent, loopback = [], {"dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=loopback, **options) as cluster,
        relay(cluster.scheduler.port, sent) as address,
    ):
        (survey,) = survey_on_cluster([str(path)], [dataset], Limits(), address)
    assert survey.tables[0].readings[0].summary.rows == 500
    assert b"comparison site" in b"".join(sent), "the plan must be readable here, or a secret would not be either"
    assert not secrets_in(b"".join(sent), dataset)


def test_a_target_keeps_no_secret_that_it_is_given(dataset):
    assert len(secrets_in(pickle.dumps(dataset), dataset)) == 3
    assert not secrets_in(pickle.dumps(Target("d", dataset.reference, dataset.model)), dataset)


def test_nothing_else_can_pass_for_a_target(dataset):
    assert not isinstance(dataset, Target)
    with pytest.raises(TypeError):
        type("WithSecrets", (Target,), {})
