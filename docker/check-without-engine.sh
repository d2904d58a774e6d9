#!/usr/bin/env bash
# Builds the image with buildah, where there is no Docker engine or registry, and spells over LSL from inside.
# Needs root, Debian's debootstrap and buildah, and `make test` to have made .venv.
# Usage: docker/check-without-engine.sh DEBIAN_MIRROR MODEL RECORDING TEXT
set -euo pipefail
mirror=$1 model=$(realpath "$2") recording=$(realpath "$3") text=$4
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs

if ! buildah inspect --type image p300flow-base >/dev/null 2>&1; then
    container=$(buildah from scratch)
    debootstrap --variant=minbase --include=python3,python3-venv bookworm "$(buildah mount "$container")" "$mirror"
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --rm "$container" p300flow-base
fi

.venv/bin/pip download --quiet --dest docker/wheels ".[english,monitor]" hatchling
trap 'rm -f docker/wheels/*.whl' EXIT
buildah bud --format docker --pull-never --build-arg BASE_IMAGE=p300flow-base --build-arg PIP_NO_INDEX=1 \
    --file docker/Dockerfile --tag p300flow .
sh tests/isolated.sh .venv/bin/python benchmarks/container.py "$model" "$recording" "$text"
