#!/bin/bash
# The `shm-agent` that install.sh puts on PATH: it gives a command the service's config and secrets.
set -euo pipefail

root=$(realpath "$(dirname "$(realpath "$0")")/../../..")
root=${root%/}
program=$root/opt/shm-agent/current/bin/shm-agent
service_config=$root/etc/shm-agent/agent.toml
credentials=$root/etc/shm-agent/credentials

config=${SHM_CONFIG:-$service_config}
previous=
for word in "$@"; do
    case $previous in --config | -c) config=$word ;; esac
    case $word in
        --config=*) config=${word#*=} ;;
        -c?*) config=${word#-c} ;;
    esac
    previous=$word
done

# The service's secrets must not go to the servers of another config.
if [[ ${1:-} == demo || $(realpath -m -- "$config") != "$(realpath -m "$service_config")" ]]; then
    exec "$program" "$@"
fi
export SHM_CONFIG=$service_config

# Reading the state takes no secret.
((EUID == 0)) || exec "$program" "$@"

# These commands act as the service does, so they get its rights and leave no file of root's in its state.
# The others stay root, to read and write the files that they are given.
if [[ -n $root || ! ${1:-} =~ ^(run|check|alert|member|site|outbox)$ ]]; then
    CREDENTIALS_DIRECTORY=$credentials exec "$program" "$@"
fi
CREDENTIALS_DIRECTORY=$(mktemp -d /run/shm-agent.XXXXXX)
trap 'rm -rf "$CREDENTIALS_DIRECTORY"' EXIT
cp -rL "$credentials/." "$CREDENTIALS_DIRECTORY"
chown -R shm-agent: "$CREDENTIALS_DIRECTORY"
export CREDENTIALS_DIRECTORY NUMBA_CACHE_DIR=/var/cache/shm-agent/numba HOME=/var/cache/shm-agent
cd /
umask 027
setpriv --reuid shm-agent --regid shm-agent --init-groups --pdeathsig TERM "$program" "$@"
