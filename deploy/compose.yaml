# From the repository's root: docker compose -f deploy/compose.yaml up --build --detach
# docs/guides/production.md has the addresses and how to sign in.
name: driftline

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # It rotates, which the default does not.

x-driftline: &driftline
  <<: *service
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]

x-simulator: &simulator
  <<: *driftline
  healthcheck:
    disable: true
  depends_on:
    driftline:
      condition: service_healthy

services:
  secrets:
    <<: *driftline
    restart: "no"
    user: "0:0" # The new volumes are root's.
    network_mode: none
    healthcheck:
      disable: true
    entrypoint: [python, /create_secrets.py]
    command: [/secrets/http/http_token, /secrets/grafana/grafana_password]
    volumes:
      - ./create_secrets.py:/create_secrets.py:ro
      - http-token:/secrets/http
      - grafana-password:/secrets/grafana

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883" # The image's own user, so that it needs no right to change users.
    stop_grace_period: 1m # It saves its queues as it stops.
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto-data:/mosquitto/data

  driftline:
    <<: *driftline
    stop_grace_period: 30s
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./config:/etc/driftline:ro
      - http-token:/run/secrets:ro
      - driftline-state:/var/lib/driftline
    depends_on:
      secrets:
        condition: service_completed_successfully
      mosquitto:
        condition: service_started

  # Three springs, which lose 30 % of their stiffness after five minutes.
  springs:
    <<: *simulator
    command:
      - simulate
      - spring_mass_damper
      - --broker=mqtt://mosquitto:1883
      - --devices=3
      - --spread=0.1
      - --batch=10
      - --fault=stiffness=0.7@300

  # Two motors, whose windings warm for an hour.
  motors:
    <<: *simulator
    command:
      - simulate
      - dc_motor
      - --broker=mqtt://mosquitto:1883
      - --devices=2
      - --spread=0.1
      - --batch=100
      - --drift=resistance=1.3@3600

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - http-token:/run/secrets:ro
      - prometheus-data:/prometheus
    depends_on:
      secrets:
        condition: service_completed_successfully

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana-password:/run/secrets:ro
      - grafana-data:/var/lib/grafana
    depends_on:
      secrets:
        condition: service_completed_successfully
      prometheus:
        condition: service_started

volumes:
  driftline-state:
  grafana-data:
  grafana-password:
  http-token:
  mosquitto-data:
  prometheus-data:
