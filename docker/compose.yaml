# The four services on a laptop, reachable from it alone. See docs/deployment.md.
#
#   make images
#   cd docker && echo "TILECAST_SERVICE_PASSWORD=$(openssl rand -hex 16)" >.env
#   TOKEN=$(docker compose run --rm --no-deps -T token token add me --role operator)
#   docker compose up -d geoservice broker stack v2xapp
version: "3.9"

x-service: &service
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-login: &login
  TILECAST_SERVICE_PASSWORD: ${TILECAST_SERVICE_PASSWORD:?choose a password for the services, and put it in docker/.env}
  TILECAST_TOKENS: /tokens/tokens.json
  TILECAST_BROKER: mqtt://broker:1883

services:
  geoservice:
    <<: *service
    image: ${REGISTRY:-ghcr.io/tilecast}/geoservice:${TAG:-0.1.0}
    ports: ["127.0.0.1:${GEOSERVICE_PORT:-8081}:8081"]

  broker:
    <<: *service
    image: ${REGISTRY:-ghcr.io/tilecast}/broker:${TAG:-0.1.0}
    environment: *login
    volumes: ["tokens:/tokens:ro"]
    ports: ["127.0.0.1:${MQTT_PORT:-1883}:1883", "127.0.0.1:${WEBSOCKET_PORT:-8082}:8082"]

  stack:
    <<: *service
    image: ${REGISTRY:-ghcr.io/tilecast}/stack:${TAG:-0.1.0}
    environment: *login
    volumes: ["tokens:/tokens:ro", "events:/data"]

  v2xapp:
    <<: *service
    image: ${REGISTRY:-ghcr.io/tilecast}/v2xapp:${TAG:-0.1.0}
    environment:
      <<: *login
      TILECAST_GEOSERVICE: http://geoservice:8081
    volumes: ["tokens:/tokens:ro"]
    ports: ["127.0.0.1:${HTTP_PORT:-8080}:8080"]

  # Edits the token file, which the services reload: `run --rm token token list`.
  token:
    <<: *service
    restart: "no"
    profiles: [tools]
    image: ${REGISTRY:-ghcr.io/tilecast}/v2xapp:${TAG:-0.1.0}
    command: [token, list]
    environment:
      TILECAST_TOKENS: /data/tokens.json
    volumes: ["tokens:/data"]

volumes:
  events:
  tokens:
