# A small grid on one machine. Put four secrets of letters and digits in .env first; docs/deploying.md shows how.
name: gridloom

x-gridloom: &gridloom
  build: .
  image: gridloom
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]

x-server-environment: &server-environment
  DATABASE_URL: postgres://gridloom:${POSTGRES_PASSWORD:?}@postgres:5432/gridloom
  REDIS_URL: redis://:${REDIS_PASSWORD:?}@redis:6379
  GRIDLOOM_TOKEN: ${GRIDLOOM_TOKEN:?}
  GRIDLOOM_ENGINE_TOKEN: ${GRIDLOOM_ENGINE_TOKEN:?}
  GRIDLOOM_WAIT: 2m

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: gridloom
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql]
    networks: [stores]
  redis:
    image: redis:7
    restart: unless-stopped
    user: redis
    environment:
      REDIS_PASSWORD: ${REDIS_PASSWORD:?}
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        requirepass $$REDIS_PASSWORD
        save ""
        END
    networks: [stores]
  migrate:
    <<: *gridloom
    restart: 'no'
    command: [migrate]
    environment: *server-environment
    networks: [stores]
  manager:
    <<: *gridloom
    command: [manager]
    environment: *server-environment
    depends_on: { migrate: { condition: service_completed_successfully } }
    ports: [127.0.0.1:7700:7700]
    networks: [stores, default]
  broker:
    <<: *gridloom
    command: [broker, --advertise, broker]
    environment: *server-environment
    depends_on: { migrate: { condition: service_completed_successfully } }
    ports: [127.0.0.1:7702:7702]
    networks: [stores, default]
  engine:
    <<: *gridloom
    command: [engine, --join, manager:7701, --join-timeout, 5m]
    environment:
      GRIDLOOM_TOKEN: ${GRIDLOOM_ENGINE_TOKEN:?}
    stop_grace_period: 40s

networks:
  # Engines run users' code, and are kept off this one.
  stores:

volumes:
  postgres:
