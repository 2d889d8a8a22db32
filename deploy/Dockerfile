# From the project's root: docker build -f deploy/Dockerfile -t waku-bridge .
FROM node:26-slim AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:26-slim
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
RUN install -d -o node -g node -m 0700 /data
USER node
ENV WAKU_BRIDGE_DATA_DIR=/data WAKU_BRIDGE_METRICS_SERVER=true WAKU_BRIDGE_METRICS_SERVER_ADDRESS=0.0.0.0
VOLUME /data
EXPOSE 30303 30303/udp 9000 8008
# To move the port, set WAKU_BRIDGE_METRICS_SERVER_PORT, which this check follows.
HEALTHCHECK --start-period=20s CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.WAKU_BRIDGE_METRICS_SERVER_PORT || 8008}/health`).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["run"]
