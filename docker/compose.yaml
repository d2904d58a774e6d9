# Runs next to an acquisition PC, on a Linux machine:
#   ACQUISITION_PC=192.168.1.20 docker compose -f docker/compose.yaml up --build
# It calibrates first, and keeps the model and the recordings in the volume.
# To spell with a model from there, add "--model" and its name to the command.
services:
  p300flow:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: p300flow
    # LSL's discovery does not get through address translation.
    network_mode: host
    command:
      - run
      - ${GRAPH:-openvibe-lsl}
      - --set
      - eeg.known_peers=["${ACQUISITION_PC:-127.0.0.1}"]
      - --record
      - session.xdf
      - --json
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 10s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL

volumes:
  data:
