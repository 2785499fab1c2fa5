# From the repository's root: docker build -f deploy/Dockerfile -t driftline .

FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /src
RUN python -m venv /opt/driftline && /opt/driftline/bin/pip install --no-cache-dir /src

FROM python:3.11-slim-bookworm
# A new volume takes its owner from the directory that it covers.
RUN groupadd --gid 10001 driftline \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /var/lib/driftline driftline \
    && install -d -o 10001 -g 10001 -m 0700 /var/lib/driftline
COPY --from=build /opt/driftline /opt/driftline
ENV PATH=/opt/driftline/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/driftline
VOLUME /var/lib/driftline
EXPOSE 9464
# Healthy means subscribed and able to store. http.client, unlike urllib, ignores proxy variables.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["driftline"]
CMD ["run", "/etc/driftline/driftline.toml"]
