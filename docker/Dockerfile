# Build from the repository's root: docker build -f docker/Dockerfile -t feuot .
# Any Debian or Ubuntu base for x86-64 with Python 3.12 or newer will do.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# gcc compiles the UFL forms; gmsh's wheel needs the graphics libraries even without a display.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home feuot \
    && install -d -m 1777 /opt/cache /data

ENV PATH=/opt/venv/bin:$PATH
COPY requirements /opt/requirements
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir -r /opt/requirements/stack.txt -r /opt/requirements/site.txt \
        nilearn

COPY . /opt/source
RUN pip install --no-cache-dir --no-deps /opt/source

# The caches are open to any user, because containers run under the caller's own number.
ENV XDG_CACHE_HOME=/opt/cache NUMBA_CACHE_DIR=/opt/cache/numba MPLCONFIGDIR=/opt/cache/matplotlib
USER feuot
WORKDIR /data
RUN feuot demo --quick -o /tmp/warm disk shapes ball sphere obstacle inverse experiment1 experiment3 \
        refraction \
    && mpiexec -n 2 feuot solve --mesh disk --h 0.2 --mu0 1 --mu1 "2 + x" \
    && rm -r /tmp/warm \
    && chmod -R a+rwX /opt/cache/*

CMD ["feuot", "--help"]
