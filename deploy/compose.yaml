# docs/deployment.md has the steps. Settings go in .env beside this file, as FIXINGS_* variables.
name: fixings

services:
  db:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: fixings
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put POSTGRES_PASSWORD in deploy/.env}
    volumes:
      - db:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "fixings"]
      interval: 5s
      retries: 12

  fixings:
    build: ..
    restart: unless-stopped
    depends_on:
      db:
        condition: service_healthy
    env_file: .env
    environment:
      FIXINGS_DB: postgresql://fixings@db/fixings
      PGPASSWORD: ${POSTGRES_PASSWORD}
      FIXINGS_EXTRA_CA: /run/secrets/russian-root
    secrets:
      - russian-root
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - files:/var/lib/fixings
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    stop_grace_period: 20s

# ISS's certificate is from the Russian Trusted Root CA, which the image lacks.
# The file keeps the host's owner and mode in the container, so it must have mode 0644.
secrets:
  russian-root:
    file: ./russian-root.pem

volumes:
  db:
  files:
