import { executor, flow, key, z } from 'vetro';

const JOB = key('job', z.object({ id: z.string(), failUntil: z.number().default(0), code: z.string().optional() }));
const tries = new Map<string, number>();

const call = executor({
  name: 'Call',
  needs: [JOB],
  async execute(message, { telemetry, log }) {
    const { id, failUntil, code } = message.get(JOB);
    tries.set(id, (tries.get(id) ?? 0) + 1);
    const sent = await telemetry.span('ask', async (headers) => headers.traceparent);
    log.info({ sent }, 'Asked');
    if (code) message.reject(code, 'It was told to');
    if ((tries.get(id) ?? 0) <= failUntil) throw new Error('No answer from https://app:hunter2@api.example');
  },
});

export default flow('jobs', { input: JOB, id: (job) => job.id })
  .stage('first', executor({ name: 'Pass', execute() {} }))
  .stage('second', call);
