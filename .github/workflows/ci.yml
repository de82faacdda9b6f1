name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: "24"
          package-manager-cache: false
      - run: echo "NODE_24=$(command -v node)" >>"$GITHUB_ENV"
      - uses: actions/setup-node@v6
        with:
          node-version: "20.19"
          cache: npm
      - uses: actions/cache@v5
        with:
          path: ~/.cache/vetro
          key: servers-${{ hashFiles('tests/servers/kafka/pom.xml', '.ci/run') }}
      - run: .ci/run
