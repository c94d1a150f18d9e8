#!/bin/bash
# Installs or upgrades shm-agent from this checkout, on 64-bit Raspberry Pi OS or Debian.
# Each run builds a release of its own, and points `current` at it only once it has been seen to work.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [--python PROGRAM] [--root FOLDER]

  --python PROGRAM  Build on this Python, 3.11 or newer. The default is /usr/bin/python3.
  --root FOLDER     Try it out: put every file under FOLDER, add no user and leave systemd alone.
END
}

fail() {
    echo "error: $*" >&2
    exit 1
}

read_options() {
    python=/usr/bin/python3 root=
    while (($#)); do
        case $1 in
            --python) python=${2:?needs a program} ;;
            --root) root=$(realpath -m -- "${2:?needs a folder}") ;;
            -h | --help) usage && exit ;;
            *) usage >&2 && fail "unknown option $1" ;;
        esac
        shift 2
    done
    root=${root%/}
    checkout=$(dirname "$(dirname "$(realpath "$0")")")
    home=$root/opt/shm-agent
    etc=$root/etc/shm-agent
    cache=$root/var/cache/shm-agent
}

check_machine() {
    # Not uname: 32-bit Raspberry Pi OS boots a 64-bit kernel on a Pi 4 or 5.
    [[ $(getconf LONG_BIT) == 64 ]] ||
        fail "this system is 32-bit, and numba has no 32-bit build; install 64-bit Raspberry Pi OS or Debian"
    local version
    version=$("$python" -V) || fail "cannot run $python; run: sudo apt-get install python3 python3-venv"
    printf '%s\n' "Python 3.11" "$version" | sort --version-sort --check=quiet ||
        fail "$python is $version, and shm-agent needs 3.11 or newer; use Debian 12 or later, or --python"
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail "$python cannot make a virtual environment; run: sudo apt-get install python3-venv"
    [[ -f $checkout/constraints.txt ]] || fail "$checkout is not a whole checkout: it has no constraints.txt"
    [[ -n $root ]] || ((EUID == 0)) || fail "installing needs root; run it with sudo"
}

systemd_runs() {
    [[ -z $root && -d /run/systemd/system ]]
}

as_service() {
    if [[ -n $root ]]; then "$@"; else setpriv --reuid shm-agent --regid shm-agent --init-groups "$@"; fi
}

# Takes a mode, an owner and a path. A folder that exists is the operator's, and stays as it is.
make_folder() {
    [[ ! -e $3 ]] || return 0
    install -d -m "$1" "$3"
    [[ -n $root ]] || chown "$2:shm-agent" "$3"
}

make_places() {
    if [[ -z $root ]] && ! getent passwd shm-agent >/dev/null; then
        getent group shm-agent >/dev/null || groupadd --system shm-agent
        useradd --system --gid shm-agent --home-dir /nonexistent --shell /usr/sbin/nologin shm-agent
    fi
    # Set-group-id, so that the service can read what root writes there.
    make_folder 2750 root "$etc"
    make_folder 0750 root "$etc/credentials"
    make_folder 0750 shm-agent "$root/var/lib/shm-agent"
    make_folder 0750 shm-agent "$root/var/backups/shm-agent"
    make_folder 0750 shm-agent "$cache"
    # The default state_dir is "state" beside the config. A link keeps the config the one place that says
    # where the state is, where an override in the unit could start a second history unnoticed.
    [[ -e $etc/state || -L $etc/state ]] || ln -s "$root/var/lib/shm-agent" "$etc/state"
}

build_release() {
    echo "Building $release"
    "$python" -m venv "$release"
    # From a copy, since a build leaves files behind, and stale ones would end up in the next release.
    mkdir "$release/source"
    cp -r "$checkout"/{pyproject.toml,constraints.txt,README.md,shm_agent} "$release/source"
    "$release/bin/python" -m pip install --quiet --no-cache-dir \
        -c "$release/source/constraints.txt" "${release}/source[all]"
    rm -r "$release/source"
    cp -r "$checkout/systemd" "$release"
    cp "$checkout/deploy/shm-agent.sh" "$release"
    chmod -R go+rX "$release"
}

try_release() {
    cd /
    if [[ -e $etc/agent.toml ]]; then
        CREDENTIALS_DIRECTORY=$etc/credentials "$release/bin/python" - "$etc/agent.toml" <<'END'
import sys
from pathlib import Path

from shm_agent.common.errors import ShmError
from shm_agent.settings import load_settings

try:
    load_settings(Path(sys.argv[1]))
except ShmError as error:
    sys.exit(f"error: the new version refuses the config: {error}")
END
    fi
    echo "Compiling the kernels, which may take minutes on a Pi"
    as_service env NUMBA_CACHE_DIR="$cache/numba" "$release/bin/python" - <<'END'
from shm_agent.members.build import build_member
from shm_agent.monitor.monitor import Monitor, warm_up
from shm_agent.monitor.plan import Period, Plan
from shm_agent.monitor.sensor_feed import SensorFeed
from shm_agent.monitor.setup import Setup
from shm_agent.settings.sections import MemberSettings

brace = MemberSettings(
    id="brace", topic="brace", unit="mm", model="brb-saxey", yield_length="3800 mm", yield_strain=0.0015
)
setup = Setup.of(build_member(brace), brace, 1.0)
warm_up(Monitor(SensorFeed(setup), Plan(Period(setup, setup)), brace))
END
}

# One rename, so that a power failure leaves the old file or the new one.
put_file() {
    install -D -m "$1" "$2" "$3.new" && sync "$3.new" && mv -T "$3.new" "$3"
}

activate() {
    local unit
    for unit in "$1"/systemd/*; do
        put_file 0644 "$unit" "$root/etc/systemd/system/${unit##*/}" || return
    done
    put_file 0755 "$1/shm-agent.sh" "$root/usr/local/bin/shm-agent" || return
    ln -sfn "$1" "$home/current.new" && mv -T "$home/current.new" "$home/current" || return
    ! systemd_runs || systemctl daemon-reload
}

# Runs however the script ends, until the new release is in service.
go_back() {
    set +e
    if [[ -n $switching && -n $former ]]; then
        activate "$former"
        [[ -z $was_running ]] || systemctl restart shm-agent
    fi
    [[ $(readlink "$home/current") == "$release" ]] || rm -rf "$release"
    echo "error: the install failed.${former:+ The former version is still in place.}" >&2
    exit 1
}

remove_old_releases() {
    local old
    for old in "$home"/releases/*; do
        [[ $old == "$release" || $old == "$former" ]] || rm -rf "$old"
    done
    # numba names its folders after the release's path, so the older ones are of no use to this one.
    as_service find "$cache/numba" -mindepth 1 -maxdepth 1 ! -newer "$release/pyvenv.cfg" -exec rm -rf {} +
}

read_options "$@"
check_machine
mkdir -p "$home/releases"
exec {lock}<"$home"
flock --nonblock "$lock" || fail "another install is running; wait for it to end"
make_places

former=$(readlink "$home/current") || former=
release=$(mktemp -d "$home/releases/$(date -u +%Y%m%d)-XXXX")
switching='' was_running=''
trap go_back EXIT
build_release
try_release
sync --file-system "$release"

if systemd_runs && [[ $(systemctl is-active shm-agent) == activ* ]]; then was_running=yes; fi
switching=yes
activate "$release"
if [[ -n $was_running ]]; then
    echo "Restarting the service"
    systemctl restart shm-agent || fail "the new version did not start; see: journalctl -u shm-agent"
fi
trap - EXIT
remove_old_releases

echo "Installed $release"
if [[ ! -e $etc/agent.toml ]]; then
    echo "Next: sudo shm-agent init, edit $etc/agent.toml, and sudo shm-agent check"
fi
[[ -n $was_running ]] || echo "To start it, now and at every boot: sudo systemctl enable --now shm-agent"
