import type { MessageView } from '@vetro/core';

/** Asks something of a key's value. The message is there for its headers and other keys. */
export type Condition<Value> = (value: Value, message: MessageView) => boolean;
