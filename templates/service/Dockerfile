FROM node:24-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
COPY vendor vendor
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
# The worker follows the paths of tsconfig.json.
COPY package.json tsconfig.json ./
COPY src src
ENV NODE_ENV=production BEHEST_HOST=0.0.0.0 BEHEST_PORT=8080
# The image's user `node`, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.BEHEST_PORT + '/healthz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
# Not npm or a shell, which would keep SIGTERM from the worker.
ENTRYPOINT ["node_modules/.bin/behest"]
CMD ["run", "src/service.ts"]
