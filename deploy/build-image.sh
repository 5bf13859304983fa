#!/bin/sh
# Build the image, even where no image registry can be reached: sh deploy/build-image.sh [NAME]
#
#   BASE_IMAGE      use this base; "debootstrap" makes one from Debian's packages without trying a pull
#   DEBIAN_MIRROR   where those come from, if not debootstrap's default
#   PYTHON          the interpreter whose pip fetches the wheels
set -eu
cd "$(dirname "$0")/.."

image=${1:-sectrust-node}
official=$(sed -n 's/^ARG BASE_IMAGE=//p' deploy/Dockerfile)
suite=bookworm
debian=sectrust-node-base:$suite

fail() { echo "build-image: $*" >&2; exit 1; }
have() { docker image inspect "$1" >/dev/null 2>&1; }

make_debian_base() {
    [ "$(id -u)" = 0 ] && command -v debootstrap >/dev/null ||
        fail "a base from Debian's packages needs root and debootstrap; or set BASE_IMAGE"
    echo "Making $debian from Debian's packages. This is done once." >&2
    work=$(mktemp -d)
    trap 'rm -rf --one-file-system "$work"' EXIT
    trap 'exit 130' INT TERM
    root=$work/root
    debootstrap --variant=minbase --include=python3,python3-pip \
        "$suite" "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$work/log" 2>&1 ||
        fail "debootstrap failed: $(tail -n 1 "$work/log")"
    find "$root/usr/share/doc" ! -type d ! -name copyright -delete
    find "$root/usr/lib" -name __pycache__ -prune -exec rm -r {} +
    for unused in var/cache/apt var/lib/apt/lists usr/share/info usr/share/locale usr/share/man; do
        rm -rf "${root:?}/$unused"/*
    done
    tar -C "$root" -cf "$work/root.tar" .
    docker import "$work/root.tar" "$debian" >/dev/null
}

# The host's pip knows the proxy, index and certificates of this network; a container's does not.
fetch_wheels() {
    describe='import platform as p; print("%s.%s" % p.python_version_tuple()[:2], p.machine(), *p.libc_ver())'
    target=$(docker run --rm --network none --entrypoint python3 "$base" -c "$describe")
    wanted="$target $(cksum <deploy/requirements.txt)"
    [ "$(cat deploy/wheels/for 2>/dev/null)" != "$wanted" ] || return 0
    # shellcheck disable=SC2086
    set -- $target
    platforms="--platform musllinux_1_2_$2"
    if [ "${3:-}" = glibc ]; then
        platforms="--platform manylinux2014_$2 $(seq -f "--platform manylinux_2_%g_$2" 17 "${4#2.}")"
    fi
    rm -rf deploy/wheels
    # shellcheck disable=SC2086
    "${PYTHON:-python3}" -m pip download --quiet --only-binary :all: --python-version "$1" \
        $platforms --requirement deploy/requirements.txt --dest deploy/wheels
    echo "$wanted" >deploy/wheels/for
}

docker info >/dev/null 2>&1 || fail "Docker is not installed, not running, or not open to this user"
base=${BASE_IMAGE:-}
if [ -z "$base" ]; then
    base=debootstrap
    if have "$official" || { ! have "$debian" && docker pull --quiet "$official" >&2; }; then
        base=$official
    fi
fi
if [ "$base" = debootstrap ]; then
    base=$debian
    have "$base" || make_debian_base
fi
fetch_wheels
echo "Building $image on $base." >&2
docker build --quiet --force-rm --network none --build-arg BASE_IMAGE="$base" \
    --file deploy/Dockerfile --tag "$image" .
