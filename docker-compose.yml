# POSTGRES_PASSWORD=... CREDITCYCLE_ADMIN_KEY=... docker compose up --build
x-creditcycle: &creditcycle
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    CREDITCYCLE_DATABASE_URL: postgresql://creditcycle@postgres/creditcycle
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    CREDITCYCLE_ADMIN_KEY: ${CREDITCYCLE_ADMIN_KEY:?set CREDITCYCLE_ADMIN_KEY to 24 or more random characters}
    CREDITCYCLE_PORT: "8000"
    CREDITCYCLE_ALIVE_FILE: /tmp/worker-alive
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    shm_size: 256mb # Parallel queries outgrow Docker's 64 MB.
    stop_grace_period: 2m # A checkpoint can outlast Docker's ten seconds, and a kill costs a recovery.
    environment:
      POSTGRES_USER: creditcycle
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, creditcycle]
      interval: 5s
      retries: 12

  api:
    <<: *creditcycle
    command: [serve, --host, 0.0.0.0, --no-worker]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client, os;
          api = http.client.HTTPConnection("127.0.0.1", int(os.environ["CREDITCYCLE_PORT"]), timeout=5);
          api.request("GET", "/health/ready");
          assert api.getresponse().status == 200
      interval: 10s
      start_period: 120s

  worker:
    <<: *creditcycle
    command: [worker]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import os, time;
          assert time.time() - os.path.getmtime(os.environ["CREDITCYCLE_ALIVE_FILE"]) < 30
      interval: 10s
      start_period: 120s

volumes:
  postgres:
