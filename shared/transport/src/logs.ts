import { logCatalogue } from '@vetro/core';

export const TRANSPORT_LOGS = logCatalogue('VETRO', {
  postgresDown: [300, 'warn', 'Cannot reach the queues in Postgres: {reason}'],
  rabbitBlocked: [310, 'warn', 'RabbitMQ has stopped taking messages: {reason}'],
  rabbitDisconnected: [311, 'warn', 'Lost a connection to RabbitMQ: {reason}'],
  rabbitConsumerLost: [312, 'warn', 'Subscribing to {queue} again: {reason}'],
  rabbitHeadersOmitted: [
    313,
    'warn',
    'Published to {queue} without headers that AMQP cannot carry: 255 bytes a name, 65,000 in all',
  ],
  rabbitForeignQueue: [314, 'warn', 'Using {queue} as it is: if it has a delivery limit, it may drop messages'],
  rabbitForeignOrder: [315, 'warn', 'Using {queue} as it is: order holds only if it has x-single-active-consumer'],
  rabbitClassicQueue: [316, 'info', 'Using the classic queue {queue} as it is'],
  rabbitUnblocked: [317, 'info', 'RabbitMQ takes messages again'],
  rabbitStreamTruncated: [
    318,
    'error',
    'Retention removed unread messages from the stream {queue}: offset {wanted} is gone; reading on from {found}',
  ],
  rabbitStreamRecreated: [319, 'warn', 'The stream {queue} was created again; reading it from its first message'],
  rabbitOffsetNotStored: [
    340,
    'warn',
    'The last offset of the stream {queue} was not stored, so some messages will come again: {reason}',
  ],
  kafkaConsumerThrew: [320, 'error', 'A Kafka consumer threw, and its messages stay unacknowledged: {reason}'],
  kafkaUnreadable: [321, 'error', 'A Kafka batch cannot be read: {reason}'],
  kafkaOffsetGone: [322, 'warn', 'Kafka offset {wanted} is gone; reading on from the oldest record'],
  kafkaNotCommitted: [
    323,
    'warn',
    'The last Kafka offsets were not committed, so some messages will come again: {reason}',
  ],
  kafkaTopicCreated: [324, 'info', 'Created the Kafka topic {topic} with {partitions} partitions'],
  kafkaJoined: [325, 'info', 'Joined the Kafka consumer group {group}, with the partitions {partitions}'],
  kafkaNoMatch: [326, 'warn', 'No Kafka topic that the user may read matches {topic} yet'],
});
