# 200 peers, one per container, and a dashboard at http://127.0.0.1:8700. See docs/guides/containers.md.
#
# The peers share one network namespace and talk over its loopback, because the neighbour table of
# a stock kernel fits only 32 containers that all talk to each other. To give each an address:
#   docker compose -f docker-compose.yml -f docker-compose.addresses.yml up

x-container: &container
  image: ${SECTRUST_IMAGE:-sectrust-node}
  pull_policy: never
  user: "65532:65532"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  mem_limit: ${SECTRUST_MEMORY:-192m}
  pids_limit: 64
  ulimits: {nofile: {soft: 8192, hard: 8192}}
  logging: {driver: json-file, options: {max-size: 1m}}

x-peer: &peer
  <<: *container
  command: [member]
  network_mode: service:network
  depends_on: [observer]
  volumes: ["token:/run/sectrust:ro"]

# Every setting but the groups' sizes. When one changes, `up` replaces the observer and all the
# peers, and the new observer counts none of the old peers.
x-run: &run >-
  ${SECTRUST_MODEL:-} ${SECTRUST_DEALS_PER_S:-} ${SECTRUST_DURATION_S:-} ${SECTRUST_ASK:-}
  ${SECTRUST_CHOOSE:-} ${SECTRUST_HONEST_BEHAVIOUR:-} ${SECTRUST_LIAR_BEHAVIOUR:-}
  ${SECTRUST_COLLUDER_BEHAVIOUR:-} ${SECTRUST_OSCILLATOR_BEHAVIOUR:-}
  ${SECTRUST_CAMOUFLAGE_BEHAVIOUR:-} ${SECTRUST_WHITEWASHER_BEHAVIOUR:-}
  ${SECTRUST_MIRROR_BEHAVIOUR:-} ${SECTRUST_FRONT_BEHAVIOUR:-} ${SECTRUST_MEMORY:-}

x-settings: &settings
  SECTRUST_RUN: *run
  SECTRUST_MODEL: ${SECTRUST_MODEL:-sectrust}
  SECTRUST_DEALS_PER_S: ${SECTRUST_DEALS_PER_S:-0.12}
  SECTRUST_DURATION_S: ${SECTRUST_DURATION_S:-3600}
  SECTRUST_ASK: ${SECTRUST_ASK:-auto}
  SECTRUST_CHOOSE: ${SECTRUST_CHOOSE:-trust}
  SECTRUST_MEETING_PORTS: 7700-7707
  SECTRUST_TOKEN_FILE: /run/sectrust/token
  SSL_CERT_FILE: /dev/null # no TLS here, and loading certificates is a quarter of a peer's start

x-attacker-settings: &attacker-settings
  <<: *settings
  SECTRUST_CABAL: ${SECTRUST_CABAL:-known to attackers only}

services:
  # It only holds the namespace, so that the observer and any peer may be stopped.
  network:
    <<: *container
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    entrypoint: [sleep, infinity]
    ports: ["127.0.0.1:${SECTRUST_PORT:-8700}:8700"]

  observer:
    <<: *container
    command: [observe]
    network_mode: service:network
    mem_limit: 512m
    cpu_shares: 65536 # or a busy machine gives it one peer's share, and it falls silent
    volumes: ["token:/run/sectrust"]
    environment:
      SECTRUST_RUN: *run
      SECTRUST_LISTEN: 0.0.0.0:8700
      SECTRUST_PUBLIC_URL: http://127.0.0.1:${SECTRUST_PORT:-8700}
      SECTRUST_TOKEN_FILE: /run/sectrust/token

  # Without `mode`, podman-compose starts one replica.
  honest:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_HONEST_PEERS:-120}"}
    environment:
      <<: *settings
      SECTRUST_GROUP: honest
      SECTRUST_BEHAVIOUR: ${SECTRUST_HONEST_BEHAVIOUR:-honest}

  liar:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_LIAR_PEERS:-32}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: liar
      SECTRUST_BEHAVIOUR: ${SECTRUST_LIAR_BEHAVIOUR:-liar}

  colluder:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_COLLUDER_PEERS:-20}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: colluder
      SECTRUST_BEHAVIOUR: ${SECTRUST_COLLUDER_BEHAVIOUR:-colluder}

  oscillator:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_OSCILLATOR_PEERS:-10}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: oscillator
      SECTRUST_BEHAVIOUR: ${SECTRUST_OSCILLATOR_BEHAVIOUR:-oscillator}

  camouflage:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_CAMOUFLAGE_PEERS:-6}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: camouflage
      SECTRUST_BEHAVIOUR: ${SECTRUST_CAMOUFLAGE_BEHAVIOUR:-camouflage}

  whitewasher:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_WHITEWASHER_PEERS:-4}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: whitewasher
      SECTRUST_BEHAVIOUR: ${SECTRUST_WHITEWASHER_BEHAVIOUR:-whitewasher}

  mirror:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_MIRROR_PEERS:-4}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: mirror
      SECTRUST_BEHAVIOUR: ${SECTRUST_MIRROR_BEHAVIOUR:-mirror}

  front:
    <<: *peer
    deploy: {mode: replicated, replicas: "${SECTRUST_FRONT_PEERS:-4}"}
    environment:
      <<: *attacker-settings
      SECTRUST_GROUP: front
      SECTRUST_BEHAVIOUR: ${SECTRUST_FRONT_BEHAVIOUR:-front}

volumes:
  token: {}
