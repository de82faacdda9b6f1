# From the repository's root: docker build -f deploy/Dockerfile -t vetro .
FROM node:24-alpine AS build
WORKDIR /source
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN npm run build
# dist holds the workspaces' code, so their links go with the build tools.
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -rf node_modules/@vetro
RUN find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.cts' -o -name '*.d.mts' \) -delete

FROM node:24-alpine
WORKDIR /app
COPY --from=build /source/node_modules node_modules
COPY --from=build /source/package.json package.json
COPY --from=build /source/dist dist
ENV NODE_ENV=production HOST=0.0.0.0 PORT=3000 VETRO_DATA_DIR=/home/node/data
# The user `node`, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 3000
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s CMD wget -q -O /dev/null "http://127.0.0.1:$PORT/readyz"
ENTRYPOINT ["node", "/app/dist/cli.js"]
CMD ["run"]
