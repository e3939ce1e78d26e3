FROM python:3.12-slim AS build
COPY . /src
RUN python -m venv /opt/fixings \
    && /opt/fixings/bin/pip install --no-cache-dir --constraint /src/deploy/constraints.txt /src

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/fixings fixings
COPY --from=build /opt/fixings /opt/fixings
ENV PATH=/opt/fixings/bin:$PATH FIXINGS_LISTEN=0.0.0.0:8080
USER 10001:10001
WORKDIR /var/lib/fixings
VOLUME /var/lib/fixings
EXPOSE 8080
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["fixings"]
CMD ["daemon"]
