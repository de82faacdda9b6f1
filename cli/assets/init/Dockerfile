FROM node:24-slim
WORKDIR /app
COPY package*.json ./
COPY vendor vendor
RUN npm install --omit=dev
COPY . .
USER node
ENV HOST=0.0.0.0
ENTRYPOINT ["node", "node_modules/vetro/dist/cli.js", "run", "--flow", "flow.ts", "--no-watch"]
