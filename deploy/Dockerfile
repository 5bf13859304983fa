# One image for every peer and for the observer. Any base with Python 3.11 or later and pip will do.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS libraries
# deploy/wheels is optional. build-image.sh fills it, and the build then needs no network.
COPY deploy/requirements.txt deploy/wheel[s] /wheels/
RUN if ls /wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1; fi \
 && python3 -m pip install --quiet --no-cache-dir --no-compile --root-user-action ignore \
      --find-links /wheels --requirement /wheels/requirements.txt --target /app \
 && rm -rf /app/bin

FROM ${BASE_IMAGE}
ENV PYTHONPATH=/app PYTHONUNBUFFERED=1 LANG=C.UTF-8
COPY --from=libraries /app /app
# So is deploy/plugins, for your own behaviours.
COPY deploy/requirements.txt deploy/plugin[s] /app/
COPY sectrust_node /app/sectrust_node
# Containers are read-only, so each would compile whatever is not compiled here. Importing the
# two commands covers the libraries, the standard one included, and leaves out what they never use.
RUN chmod -R a+rX /app/sectrust_node \
 && python3 -m compileall -q /app/sectrust_node \
 && python3 -c "import sectrust_node.cli.member, sectrust_node.cli.observe, encodings.idna" \
 && python3 -c "import sectrust_node.swarm.member.preload, multiprocessing.popen_fork" \
 && python3 -c "import multiprocessing.connection" \
 && install -d -o 65532 -g 65532 /run/sectrust
USER 65532:65532
ENTRYPOINT ["python3", "-m", "sectrust_node"]
CMD ["--help"]
