"""A script that holds a two-node Ray cluster on loopback until its standard input closes."""

import sys
from pathlib import Path

ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray's single-machine mode: it takes 127.0.0.1 as its address, where it would otherwise open a
    # socket toward a public name server to learn its own.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_worker_niceness": "0",  # or a busy machine starves the workers
    "RAY_AUTH_MODE": "token",  # as `Cluster` sets it; the token is made in the test's own HOME
}


def main(folder):
    from ray._private.node import Node
    from ray.cluster_utils import Cluster

    # Even with the dashboard and usage statistics off, the API server asks the cloud providers'
    # metadata addresses where it runs. Tasks do not need it. Reading it first makes a Ray that has
    # renamed the method fail here, before anything starts.
    assert Node.start_api_server
    Node.start_api_server = lambda *args, **kwargs: None

    cluster = Cluster()
    node = {"node_ip_address": "127.0.0.1", "num_cpus": 1, "resources": {"TPU": 0}}
    cluster.add_node(**node, include_dashboard=False, no_monitor=True, gcs_server_port=0)
    cluster.add_node(**node)
    (folder / "address.tmp").write_text(cluster.address)
    (folder / "address.tmp").rename(folder / "address")
    sys.stdin.read()
    cluster.shutdown()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
