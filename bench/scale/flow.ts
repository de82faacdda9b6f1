import { pbkdf2Sync } from 'node:crypto';
import { destination, enrich, flow, httpApi, key, publish, z } from 'vetro';

const QUESTION = key('question', z.object({ customerId: z.string(), number: z.number() }));
const ANSWER = key('answer', z.object({ number: z.number(), double: z.number() }));

const api = httpApi('slow', { url: ({ env }) => env.SCALE_API_URL });
const ask = enrich(api.get('/:number', { schema: ANSWER.schema, query: () => ({ worker: process.pid }) }), {
  from: QUESTION,
  into: ANSWER,
});

/** Some milliseconds of computing, after which the API only counts the message. */
const compute = { name: 'Compute', execute: () => void pbkdf2Sync('question', 'salt', 30_000, 32, 'sha256') };
const isComputing = process.env.SCALE_PLACE === 'computing';

const entrance = flow('scale', {
  input: QUESTION,
  id: (question) => question.number,
  partitionBy: (question) => question.customerId,
});
const before =
  process.env.SCALE_PLACE === 'entrance' ? entrance : entrance.stage('accept', { name: 'Accept', execute() {} });

export default before
  .stage(
    'call',
    { concurrency: isComputing ? 20 : Number(process.env.SCALE_CONCURRENCY) },
    { ...compute, isInterested: () => isComputing },
    ask,
  )
  .stage('finish', publish(ANSWER, destination('answers')));
