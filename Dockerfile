# Any base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
RUN python3 -m venv /opt/sigmaloop
COPY . /source
RUN /opt/sigmaloop/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM ${BASE}
RUN useradd --uid 10001 --user-group --create-home sigmaloop \
    && install --directory --owner sigmaloop --group sigmaloop --mode 0700 /data
COPY --from=build /opt/sigmaloop /opt/sigmaloop
# matplotlib keeps its font cache in HOME.
ENV PATH=/opt/sigmaloop/bin:$PATH HOME=/home/sigmaloop SIGMALOOP_DATA_DIR=/data PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /home/sigmaloop
EXPOSE 8000
# http.client, because urllib would send this through a site's HTTP_PROXY.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python3", "-c", "import http.client, sys; c = http.client.HTTPConnection('127.0.0.1:8000', timeout=4); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
CMD ["sigmaloop-server", "serve", "--host", "0.0.0.0", "--port", "8000"]
