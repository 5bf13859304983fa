# Gives each peer an address of its own, so that the network between them can be cut or slowed.
# Beyond 30 peers a stock kernel needs a larger neighbour table:
#   sectrust doctor --peers 200 --addresses
#   docker compose -f docker-compose.yml -f docker-compose.addresses.yml up

x-peer: &peer
  # Compose 1.29 cannot unset `network_mode` to use `networks` and its aliases. Naming the network
  # does the same, and Docker's DNS answers a shared host name with the addresses of all. The
  # network's name follows it in SECTRUST_JOIN, or /etc/hosts would answer with the peer's own.
  network_mode: ${COMPOSE_PROJECT_NAME:-sectrust}_peers
  hostname: peers
  environment:
    SECTRUST_MEETING_PORTS: ""
    SECTRUST_LISTEN: 0.0.0.0:7700
    SECTRUST_JOIN: http://peers.${COMPOSE_PROJECT_NAME:-sectrust}_peers:7700
    SECTRUST_OBSERVER: http://network:8700

services:
  network:
    networks: [default, peers]
  honest: *peer
  liar: *peer
  colluder: *peer
  oscillator: *peer
  camouflage: *peer
  whitewasher: *peer
  mirror: *peer
  front: *peer

networks:
  peers:
    name: ${COMPOSE_PROJECT_NAME:-sectrust}_peers
    internal: true
