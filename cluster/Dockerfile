# One image for the scheduler, the workers and the client. From the repository's root:
#     docker build --file cluster/Dockerfile --tag gps-simcore .
FROM python:3.12-slim

WORKDIR /opt/gps-simcore
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY simcore simcore
COPY orbits orbits
COPY monitors monitors
COPY scenarios scenarios
# The lock file as constraints gives the same packages and versions as `make install`, and those for S3.
RUN pip install --no-cache-dir --constraint requirements.lock ".[s3]"

# The installed package is read-only, so compiled kernels and fonts are cached elsewhere.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER 1000:1000
WORKDIR /work
CMD ["simcore", "--help"]
