import { destination, enrich, flow, httpApi, key, publish, z } from 'vetro';

const QUESTION = key('question', z.object({ customerId: z.string(), number: z.number() }));
const ANSWER = key('answer', z.object({ number: z.number(), double: z.number() }));

const api = httpApi('slow', { url: ({ env }) => env.SCALE_API_URL });
const ask = enrich(api.get('/:number', { schema: ANSWER.schema, query: () => ({ worker: process.pid }) }), {
  from: QUESTION,
  into: ANSWER,
});

const entrance = flow('scale', {
  input: QUESTION,
  id: (question) => question.number,
  partitionBy: (question) => question.customerId,
});
const before =
  process.env.SCALE_PLACE === 'middle' ? entrance.stage('accept', { name: 'Accept', execute() {} }) : entrance;

export default before
  .stage('call', { concurrency: Number(process.env.SCALE_CONCURRENCY) }, ask)
  .stage('finish', publish(ANSWER, destination('answers')));
