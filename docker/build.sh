#!/usr/bin/env bash
# Build the image, and check a serial and a 2-rank solve in it.
#   ENGINE  docker, podman or buildah, with any global flags (default: the first that works)
#   BASE    the base image (default: the Dockerfile's)
#   IMAGE   the name to give it (default: feuot)
set -euo pipefail
cd "$(dirname "$0")/.."
image=${IMAGE:-feuot}

if [ -z "${ENGINE:-}" ]; then
    for candidate in docker podman buildah; do
        if "$candidate" info >/dev/null 2>&1; then
            ENGINE=$candidate
            break
        fi
    done
fi
read -ra engine <<<"${ENGINE:?none of docker, podman and buildah works here}"

build=(-f docker/Dockerfile -t "$image" ${BASE:+--build-arg "BASE=$BASE"} .)
if [ "${engine[0]}" = buildah ]; then
    "${engine[@]}" bud "${build[@]}"
    container=$("${engine[@]}" from "$image")
    trap '"${engine[@]}" rm "$container" >/dev/null' EXIT
    inside=("${engine[@]}" run "$container" --)
else
    "${engine[@]}" build "${build[@]}"
    inside=("${engine[@]}" run --rm --shm-size 1g "$image")
fi

# From 2x to 1 on the unit square, the classical cost is 1/30.
check='
import json, os, sys
result = json.load(sys.stdin)
print("user", os.getuid(), "ranks", result["ranks"], "cost", result["cost"])
sys.exit(os.getuid() == 0 or result["ranks"] != int(sys.argv[1]) or abs(30 * result["cost"] - 1) > 2e-3)
'
for ranks in 1 2; do
    "${inside[@]}" sh -c 'timeout 300 mpiexec -n "$1" feuot solve --mesh square --mu0 "2*x" --mu1 1 \
        --alpha 0 --json | python3 -c "$2" "$1"' sh "$ranks" "$check"
done
echo "$image works on 1 and 2 ranks"
