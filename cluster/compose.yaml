# A scheduler and workers on one machine, under mutual TLS. From the repository's root:
#     cluster/make-certs.sh cluster/certs
#     export SIMCORE_USER="$(id -u):$(id -g)"
#     docker compose --file cluster/compose.yaml up --build --detach --scale worker=4
#     docker compose --file cluster/compose.yaml run --rm client submit scenarios/paper.yaml
name: gps-simcore

x-member: &member
  image: gps-simcore
  pull_policy: never
  init: true
  # Your own user, who alone can read the keys and should own the results.
  user: ${SIMCORE_USER:?set it to your user and group ids, as in 1000:1000}

services:
  scheduler:
    <<: *member
    build: {context: .., dockerfile: cluster/Dockerfile}
    command:
      [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787",
       --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
    volumes:
      - ./certs/scheduler:/tls:ro
    restart: unless-stopped

  worker:
    <<: *member
    command:
      [dask, worker, "tls://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0",
       --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
    volumes:
      - ./certs/worker:/tls:ro
      # At the client's path, for `submit`. `run` needs no such volume.
      - ../runs:/work/runs
    depends_on: [scheduler]
    deploy: {replicas: 2}
    restart: unless-stopped

  client:
    <<: *member
    profiles: [client]
    entrypoint: [simcore]
    environment:
      DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
      DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
    volumes:
      - ./certs/client:/tls:ro
      - ../scenarios:/work/scenarios:ro
      - ../runs:/work/runs
