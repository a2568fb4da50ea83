# In this folder:
#   echo "REDIS_PASSWORD=$(openssl rand -hex 24)" > .env
#   docker compose up --build --detach
#   docker compose run --rm api keys create my-team
name: fishcount

x-fishcount: &fishcount
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  env_file: .env # any FISHCOUNT_* setting may stand there too
  environment:
    FISHCOUNT_REDIS_URL: redis://:${REDIS_PASSWORD:?Put REDIS_PASSWORD in .env}@redis:6379/0
  depends_on:
    redis:
      condition: service_healthy
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  api:
    <<: *fishcount
    command: [api, --host=0.0.0.0, --port=8000, --api-processes=2]
    ports: ["127.0.0.1:8000:8000"] # put a proxy with TLS in front before opening it further
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 15s
      start_period: 30s

  fast-worker:
    <<: *fishcount
    command: [worker, --fast-processes=2, --slow-processes=0]

  slow-worker:
    <<: *fishcount
    command: [worker, --fast-processes=0, --slow-processes=2]

  redis:
    image: redis:7
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?Put REDIS_PASSWORD in .env}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - 4gb
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Put REDIS_PASSWORD in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 2m
    volumes: ["store:/data"]
    restart: unless-stopped
    stop_grace_period: 30s

volumes:
  store:
