// One stage as a NestJS microservice. The input is acknowledged only after the outputs are confirmed. Usage: nest.js STAGE
import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, Ctx, EventPattern, Payload, Transport } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { openStage } from './stages.js';

const stage = openStage(process.argv[2]);
const broker = new URL(process.env.VETRO_BROKER_URL);
const onKafka = broker.protocol === 'kafka:';
const kafkaClient = { brokers: [broker.host], logLevel: 1 };
const rabbit = { urls: [broker.href], noAssert: true, socketOptions: { connectionOptions: { noDelay: true } } };

const clients = new Map();
function emit({ queue, order }) {
  const name = onKafka ? 'kafka' : queue;
  if (!clients.has(name))
    clients.set(
      name,
      ClientProxyFactory.create(
        onKafka
          ? { transport: Transport.KAFKA, options: { client: kafkaClient, producerOnlyMode: true } }
          : {
              transport: Transport.RMQ,
              options: { ...rabbit, queue, persistent: true, serializer: { serialize: ({ data }) => data } },
            },
      ),
    );
  return lastValueFrom(clients.get(name).emit(queue, onKafka ? { key: order.customerId, value: order } : order), {
    defaultValue: null,
  });
}

class StageController {
  async handle(order, context) {
    await Promise.all((await stage.execute([order])).map(emit));
    await stage.markDone([order]);
    if (!onKafka) context.getChannelRef().ack(context.getMessage());
  }
}
class StageModule {}

// Decorators applied by hand, so that this file needs no compiler.
Payload()(StageController.prototype, 'handle', 0);
Ctx()(StageController.prototype, 'handle', 1);
EventPattern(stage.input)(
  StageController.prototype,
  'handle',
  Object.getOwnPropertyDescriptor(StageController.prototype, 'handle'),
);
Controller()(StageController);
Module({ controllers: [StageController] })(StageModule);

const app = await NestFactory.createMicroservice(StageModule, {
  logger: ['error'],
  ...(onKafka
    ? {
        transport: Transport.KAFKA,
        options: {
          client: kafkaClient,
          consumer: { groupId: stage.input, maxWaitTimeInMs: 500 },
          subscribe: { fromBeginning: true },
          run: { partitionsConsumedConcurrently: 6 },
        },
      }
    : {
        transport: Transport.RMQ,
        options: {
          ...rabbit,
          queue: stage.input,
          noAck: false,
          prefetchCount: 500,
          deserializer: { deserialize: (data) => ({ pattern: stage.input, data }) },
        },
      }),
});
await app.listen();
