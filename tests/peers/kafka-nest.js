// A NestJS application beside a flow. It prints what it saw as JSON. Usage: kafka-nest.js PACKAGES SERVERS PREFIX
import { createRequire } from 'node:module';
import { join } from 'node:path';

const [packages, servers, prefix] = process.argv.slice(2);
const require = createRequire(join(packages, 'package.json'));
require('reflect-metadata');
const { Controller, Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const { ClientKafka, EventPattern, Transport } = require('@nestjs/microservices');
const { lastValueFrom } = require('rxjs');

const optionsOf = (name) => ({
  client: { brokers: servers.split(','), logLevel: 0 },
  consumer: { groupId: prefix + name, heartbeatInterval: 200, maxWaitTimeInMs: 100, allowAutoTopicCreation: false },
  subscribe: { fromBeginning: true },
});

const events = [];
let onAllEvents;
const allEvents = new Promise((resolve) => {
  onAllEvents = resolve;
});

class Shipping {
  shipped(event) {
    if (events.push(event) === 2) onAllEvents();
  }
}
EventPattern(`${prefix}shipped`)(
  Shipping.prototype,
  'shipped',
  Object.getOwnPropertyDescriptor(Shipping.prototype, 'shipped'),
);
Controller()(Shipping);
class Application {}
Module({ controllers: [Shipping] })(Application);
const server = await NestFactory.createMicroservice(Application, {
  transport: Transport.KAFKA,
  options: optionsOf('server'),
  logger: false,
});
await server.listen();

// Two clients share the reply topic's partitions, so each hears only the replies that go to its own partition.
const clients = [new ClientKafka(optionsOf('callers')), new ClientKafka(optionsOf('callers'))];
for (const client of clients) client.subscribeToResponseOf(`${prefix}quote`);
await Promise.all(clients.map((client) => client.connect()));
const replyPartitions = () => clients.map((client) => client.getConsumerAssignments()[`${prefix}quote.reply`]);
while (new Set(replyPartitions()).size < 2 || replyPartitions().includes(undefined)) {
  await new Promise((resolve) => setTimeout(resolve, 50));
}

const ask = (client, request) => lastValueFrom(client.send(`${prefix}quote`, request)).catch((error) => ({ error }));
const requests = [{ quantity: 2 }, { quantity: 3, asText: true }, { quantity: 0 }, { quantity: 'many' }];
const answers = await Promise.all(clients.map((client) => Promise.all(requests.map((each) => ask(client, each)))));

await lastValueFrom(
  clients[0].emit(`${prefix}placed`, { key: 'c1', value: { orderId: 'o1' }, headers: { shop: 'north' } }),
);
await lastValueFrom(clients[0].emit(`${prefix}placed`, 'plain text'));
await allEvents;

console.log(JSON.stringify({ answers, events }));
await Promise.all([server.close(), ...clients.map((client) => client.close())]);
