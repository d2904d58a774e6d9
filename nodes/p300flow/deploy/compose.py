"""A Docker Compose file."""

from typing import Any

from p300flow.deploy.bundle import CONFIG_FOLDER, DATA_FOLDER, HEALTH_CHECK, Bundle


def compose_file(bundle: Bundle, user: int) -> dict[str, Any]:
    """Every container is on its machine's network, so the graph's own addresses hold on one machine or several.

    Compose mounts a secret with its file's owner, so `user` must be that owner.
    """
    services = {}
    for container in bundle.containers():
        secret = f"{container.name}-key"
        services[container.name] = {
            "image": bundle.image,
            "command": bundle.arguments(container, f"/run/secrets/{secret}"),
            "network_mode": "host",
            "user": str(user),
            "restart": "unless-stopped",
            "stop_grace_period": "10s",
            "read_only": True,
            "tmpfs": ["/tmp"],
            "cap_drop": ["ALL"],
            "volumes": [f"./config:{CONFIG_FOLDER}:ro", f"./data:{DATA_FOLDER}"],
            "healthcheck": {"test": ["CMD", *HEALTH_CHECK], "interval": "10s", "timeout": "5s", "retries": 2},
        } | ({"secrets": [secret]} if container.host else {})
    secrets = {
        f"{container.name}-key": {"file": f"./keys/{container.host}.key"}
        for container in bundle.containers()
        if container.host
    }
    return {"services": services} | ({"secrets": secrets} if secrets else {})
