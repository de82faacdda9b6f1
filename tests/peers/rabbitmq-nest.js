// A NestJS application beside a flow. It prints what it saw as JSON. Usage: rabbitmq-nest.js PACKAGES URL PREFIX
import { createRequire } from 'node:module';
import { join } from 'node:path';

const [packages, url, prefix] = process.argv.slice(2);
const require = createRequire(join(packages, 'package.json'));
require('reflect-metadata');
const { Controller, Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const { ClientRMQ, EventPattern, Transport } = require('@nestjs/microservices');
const { lastValueFrom } = require('rxjs');

const optionsOf = (queue) => ({ urls: [url], queue: prefix + queue, queueOptions: { durable: true } });
let onAllEvents;
const allEvents = new Promise((resolve) => {
  onAllEvents = resolve;
});
const events = [];

class Shipping {
  shipped(event) {
    if (events.push(event) === 2) onAllEvents();
  }
}
const handler = Object.getOwnPropertyDescriptor(Shipping.prototype, 'shipped');
EventPattern('order.shipped')(Shipping.prototype, 'shipped', handler);
Controller()(Shipping);
class Application {}
Module({ controllers: [Shipping] })(Application);
const server = await NestFactory.createMicroservice(Application, {
  transport: Transport.RMQ,
  options: optionsOf('shipped'),
  logger: false,
});
await server.listen();

const client = new ClientRMQ(optionsOf('orders'));
const ask = (pattern, request) => lastValueFrom(client.send(pattern, request)).catch((error) => ({ error }));
const answers = await Promise.all([
  ask('quote', { quantity: 2 }),
  ask({ role: 'shop', cmd: 'quote' }, { quantity: 3, asText: true }),
  ask('quote', { quantity: 0 }),
  ask('quote', { quantity: 'many' }),
  ask('refund', {}),
]);

await lastValueFrom(client.emit('order.placed', { orderId: 'o1' }));
await lastValueFrom(client.emit('order.placed', 'plain text'));
await allEvents;

console.log(JSON.stringify({ answers, events }));
await Promise.all([server.close(), client.close()]);
