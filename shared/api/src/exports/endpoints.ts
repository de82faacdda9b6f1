// Topics, exchanges and brokers that Vetro does not own
export {
  type Broker,
  type BrokerSource,
  type BrokerSourceOptions,
  broker,
  type DecodeContext,
  type EncodeContext,
  type Format,
  type FormatContext,
  type FormattedReply,
  type FromBody,
  type Origin,
  type QueueBinding,
  type QueueSource,
  type QueueSourceOptions,
  queueSource,
  type TopicSource,
  type TopicSourceOptions,
  topicSource,
} from '@vetro/core';
export { type CloudEventsOptions, type Formats, formats } from '@vetro/patterns';
