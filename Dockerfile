# One image for the manager, the broker and the engine. To give tasks their programs, build an engine image from it.
FROM node:22-bookworm-slim AS build
WORKDIR /build
COPY . .
RUN npm run build
RUN apt-get update && apt-get install -y --no-install-recommends python3-pip && pip install --target /uv uv==0.13.15

FROM node:22-bookworm-slim
# Python runs Python tasks, and starts short commands twice as fast. python3-minimal would lack most of its library.
RUN apt-get update && apt-get install -y --no-install-recommends python3 tini && rm -rf /var/lib/apt/lists/*
# It builds the environment of a session that has requirements.
COPY --from=build /uv/bin/uv /usr/local/bin/uv
WORKDIR /app
COPY --from=build /build/package.json /build/LICENSE ./
COPY --from=build /build/prisma/migrations prisma/migrations
# The services are bundled, and need no packages.
COPY --from=build /build/dist/lib dist/lib
RUN ln -s /app/dist/lib/cli.js /usr/local/bin/gridloom
ENV GRIDLOOM_HOST=0.0.0.0
USER 1000:1000
WORKDIR /tmp
# tini collects the orphans that tasks leave, which Node as the first process would not.
ENTRYPOINT ["tini", "-s", "--", "node", "/app/dist/lib/cli.js"]
