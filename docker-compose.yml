# A team's server. Put POSTGRES_PASSWORD and SIGMALOOP_ADMIN_TOKEN in .env first: see docs/operations.md.

x-environment: &environment
  SIGMALOOP_DATABASE_URL: postgresql://sigmaloop@postgres:5432/sigmaloop
  SIGMALOOP_BROKER_URL: redis://redis:6379/0
  # Apart from the URL, where some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}

x-logging: &logging
  driver: json-file
  options: {max-size: 50m, max-file: "5"}

x-sigmaloop: &sigmaloop
  build: .
  environment: *environment
  logging: *logging
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *sigmaloop
    command: [sigmaloop-server, migrate]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *sigmaloop
    environment:
      <<: *environment
      SIGMALOOP_ADMIN_TOKEN: ${SIGMALOOP_ADMIN_TOKEN:?set it in .env}
    # Tokens travel in the clear, so only a TLS proxy on this host should reach the port.
    ports: ["${SIGMALOOP_PUBLISH:-127.0.0.1:8000}:8000"]
    stop_grace_period: 30s

  worker:
    <<: *sigmaloop
    command: [sigmaloop-server, worker]
    environment:
      <<: *environment
      SIGMALOOP_WORKERS: ${SIGMALOOP_WORKERS:-}
    # It has no port. The API's /readyz and /metrics tell when jobs are left waiting.
    healthcheck: {disable: true}
    stop_grace_period: 2m

  postgres:
    image: postgres:15
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: sigmaloop
      POSTGRES_DB: sigmaloop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the temporary server of the image's first start does not listen on.
      test: [CMD, pg_isready, --dbname, "postgresql://sigmaloop@127.0.0.1:5432/sigmaloop"]
      interval: 5s
      start_period: 60s
    logging: *logging
    restart: unless-stopped
    shm_size: 256m
    stop_grace_period: 1m

  redis:
    image: redis:7
    # A message only wakes a worker, so there is nothing to keep.
    command: [redis-server, --save, ""]
    tmpfs: [/data]
    healthcheck:
      test: [CMD, redis-cli, -u, "redis://127.0.0.1:6379", ping]
      interval: 5s
    logging: *logging
    restart: unless-stopped

volumes:
  database:
