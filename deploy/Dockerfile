FROM python:3.11.11-slim-bookworm

COPY pyproject.toml constraints.txt README.md /source/
COPY shm_agent /source/shm_agent
RUN cd /source && pip install --no-cache-dir -c constraints.txt ".[all]" && rm -r /source \
    && useradd --uid 10001 --user-group --no-create-home shm-agent \
    && install -d -o shm-agent -g shm-agent /var/lib/shm-agent /var/cache/shm-agent

# Whatever state_dir the config names, only this folder outlives the container.
ENV SHM_CONFIG=/etc/shm-agent/agent.toml \
    SHM_STATE_DIR=/var/lib/shm-agent \
    NUMBA_CACHE_DIR=/var/cache/shm-agent/numba \
    MPLCONFIGDIR=/var/cache/shm-agent/matplotlib
VOLUME /var/lib/shm-agent
USER shm-agent
CMD ["shm-agent", "run"]
