#!/usr/bin/env bash
# Runs the kernel tests and `shm-agent validate` on aarch64, under qemu-user with aarch64 wheels.
#
#   benchmarks/arm.sh [SCRATCH_FOLDER]
#
# Needs Debian, qemu-user and a Python with pip (set PYTHON to choose one). Debian's arm64 Python is only
# unpacked into the scratch folder, so the host's packages stay as they are. Name a folder to reuse downloads.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
host_python=${PYTHON:-python3}
for tool in qemu-aarch64 apt-get dpkg-deb "$host_python"; do
    if ! command -v "$tool" >/dev/null; then
        echo "arm.sh: $tool is missing; on Debian run: apt-get install qemu-user python3-pip" >&2
        exit 1
    fi
done

if [ $# -gt 0 ]; then
    mkdir -p "$1"
    scratch=$(cd "$1" && pwd)
else
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
fi
root=$scratch/root

unpack_python() {
    local apt=$scratch/apt
    mkdir -p "$apt/lists/partial" "$apt/archives/partial" "$root"
    touch "$apt/status"
    # The host's sources and proxy, with our own lists and without the hooks that tidy the host's cache.
    cat >"$apt/apt.conf" <<EOF
#clear APT::Architectures;
#clear APT::Update;
APT::Architecture "arm64";
APT::Architectures { "arm64"; };
Dir::State "$apt";
Dir::State::status "$apt/status";
Dir::Cache "$apt";
EOF
    apt-get -c "$apt/apt.conf" -qq update
    apt-get -c "$apt/apt.conf" -qq --download-only --no-install-recommends install python3 libstdc++6
    for package in "$apt"/archives/*.deb; do
        dpkg-deb --extract "$package" "$root"
    done
    # Newer releases leave this link to a package that is not among these.
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    touch "$scratch/python-unpacked"
}

install_wheels() {
    local version glibc minor options=()
    version=$("$scratch/python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    glibc=$("$scratch/python" -c 'import os; print(os.confstr("CS_GNU_LIBC_VERSION").split(".")[1])')
    for minor in $(seq 17 "$glibc"); do
        options+=(--platform "manylinux_2_${minor}_aarch64")
    done
    if [ -f "$project/constraints.txt" ]; then
        options+=(--constraint "$project/constraints.txt")
    fi
    "$scratch/python" - "$project/pyproject.toml" >"$scratch/requirements.txt" <<'EOF'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"], sep="\n")
EOF
    rm -rf "$scratch/wheels"
    "$host_python" -m pip install --quiet --no-compile --no-warn-conflicts --target "$scratch/wheels" \
        --only-binary :all: --python-version "$version" --platform manylinux2014_aarch64 "${options[@]}" \
        --requirement "$scratch/requirements.txt" pytest hypothesis rainflow scipy
}

[ -e "$scratch/python-unpacked" ] || unpack_python

# With this as sys.executable, the tests' own subprocesses are emulated too. The processor is a Pi 4's.
cat >"$scratch/python" <<EOF
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$project:$scratch/wheels" PYTHONNOUSERSITE=1
export PYTHONPYCACHEPREFIX="$scratch/bytecode"
exec qemu-aarch64 -cpu cortex-a72 -L "$root" -0 "$scratch/python" "$root/usr/bin/python3" "\$@"
EOF
chmod +x "$scratch/python"
install_wheels

cd "$project"
export NUMBA_CACHE_DIR=$scratch/kernels
"$scratch/python" -c 'import numba, platform as p; print(p.machine(), "Python", p.python_version(), "numba", numba.__version__)'
"$scratch/python" -m pytest -q -p no:cacheprovider tests/common tests/fatigue tests/monitor
"$scratch/python" -m shm_agent validate
