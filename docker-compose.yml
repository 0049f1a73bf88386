# Set POSTGRES_PASSWORD in the environment or in .env, then: docker compose up --build --scale worker=4
name: doseswitch

x-doseswitch: &doseswitch
  build: .
  init: true
  environment:
    DOSESWITCH_DATABASE_URL: postgresql://doseswitch@postgres:5432/doseswitch
    # Outside the URL, the password may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  # Any other settings, such as DOSESWITCH_PROJECTS.
  env_file:
    - path: doseswitch.env
      required: false

x-after-migration: &after-migration
  restart: unless-stopped
  depends_on:
    migrate:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:18
    # A failed statement's text and details could hold patient data.
    command: ["postgres", "-c", "log_min_error_statement=panic", "-c", "log_error_verbosity=terse"]
    environment:
      POSTGRES_USER: doseswitch
      POSTGRES_DB: doseswitch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, since the image's set-up server answers on the socket before the real one is up.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=doseswitch"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  migrate:
    <<: *doseswitch
    command: ["migrate"]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: [*doseswitch, *after-migration]
    command: ["api"]
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: [*doseswitch, *after-migration]
    # Where the image's health check looks.
    command: ["worker", "--health-port", "8000"]
    stop_grace_period: 60s
    deploy:
      replicas: 2

volumes:
  postgres:
