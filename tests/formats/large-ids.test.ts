import { destination, flow, formats, key, publish, z } from 'vetro';
import { testFlow } from 'vetro/testing';
import { expect, it, onTestFinished } from 'vitest';

const IDS = ['9007199254740992', '9007199254740993'];
const bodyOf = (id: string): Buffer => Buffer.from(`{"id":${id},"sentAtNanos":1769860800123456789}`);

async function kitFor(id: z.ZodType) {
  const ROW = key('row', z.object({ id }));
  const rows = flow('rows', { input: ROW, id: (row) => row.id }).stage(
    'route',
    publish(ROW, destination('out', { format: formats.json(), contentType: 'text/plain' })),
  );
  const kit = await testFlow(rows);
  onTestFinished(() => kit.stop());
  return kit;
}

it('keeps two ids apart that are one double, from the input to the output', async () => {
  const kit = await kitFor(z.bigint());
  for (const id of [...IDS, '7']) expect(await kit.send(bodyOf(id))).toMatchObject({ status: 'created', id });
  expect(kit.published('out').map(({ body, bytes }) => String(bytes ?? body))).toEqual(
    [...IDS, '7'].map((id) => `{"id":${id}}`),
  );
});

it('rejects an id that a number would round, under its exact digits', async () => {
  const kit = await kitFor(z.number());
  expect(await kit.send(bodyOf('7'))).toMatchObject({ status: 'created' });
  expect(await kit.send(bodyOf(IDS[1]))).toMatchObject({
    code: 'invalid',
    id: IDS[1],
    reason: expect.stringMatching(/^id: .*z\.bigint/),
  });
});
