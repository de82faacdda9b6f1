import { randomUUID } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import { executor, settings, z } from 'vetro';
import { RECEIPT, REPORT, type Report } from './keys.js';

export type Service = 'register' | 'text' | 'notify';

/** A line of the call log. */
export interface Call {
  readonly service: Service;
  /** The device for `register`, and otherwise the report's id. */
  readonly subject: string;
  readonly receipt: string;
  readonly atMs: number;
}

const SETTINGS = settings({ USAGE_CALL_LOG: z.string() });

/** A step that calls an outside service. The service is a file, so no rollback or kill can take a call back. */
function callService(service: Service, subjectOf: (report: Report) => string, once = false) {
  return executor({
    name: `Call ${service}`,
    needs: [REPORT],
    gives: [RECEIPT],
    uses: [SETTINGS],
    once,
    async execute(message, { use }) {
      const call: Call = { service, subject: subjectOf(message.get(REPORT)), receipt: randomUUID(), atMs: Date.now() };
      await appendFile(use(SETTINGS).USAGE_CALL_LOG, `${JSON.stringify(call)}\n`);
      message.set(RECEIPT, call.receipt);
    },
  });
}

export const registerDevice = callService('register', ({ device }) => device);
export const sendText = callService('text', ({ id }) => id, true);
export const notifyOwner = callService('notify', ({ id }) => id);
