#!/bin/sh
# Runs a command with LSL configured for loopback, and in a network namespace of its own where the system allows one.
# liblsl falls back to multicast in silence, so a configuration file alone does not keep it on loopback.
LSLAPICFG=$(cd "$(dirname "$0")/../benchmarks" && pwd)/loopback.cfg
export LSLAPICFG
for flags in -n -rn; do
    if unshare $flags ip link set lo up 2>/dev/null; then
        exec unshare $flags sh -c 'ip link set lo up && exec "$@"' sh "$@"
    fi
done
echo "No private network namespace here; relying on the loopback LSL configuration." >&2
exec "$@"
