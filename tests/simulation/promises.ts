import type { NewFailure } from '@vetro/store';
import type { Fleet } from './fleet.js';
import { PARTS } from './flow.js';
import { type Request, type Scenario, STAGES, type StageName, type Trait } from './scenario.js';

const CODES: Partial<Record<Trait, string>> = {
  rejected: 'unwanted',
  faulty: 'fault',
  'breaks a constraint': 'fault',
  'refused by its writer': 'refused',
  'too large': 'too_large',
  deadly: 'crashed',
};

const idsAt = (stage: StageName, id: string): string[] =>
  stage === 'tally' ? PARTS.map((part) => `${id}.${part}`) : [id];

/** Whether the request's effect at the stage must be there, and whether its output must. */
function fateAt(stage: StageName, { trait, at }: Request): { effect: boolean; output: boolean } {
  const ends = trait === 'stops' || trait in CODES;
  const output = !ends || STAGES.indexOf(stage) < STAGES.indexOf(at);
  return { output, effect: output || (trait === 'stops' && at === stage) };
}

/**
 * Every promise that the settled fleet has broken, judged by its tables and queues alone.
 * `killed` counts the processes that a message has killed.
 */
export function brokenPromises({ tables, broker: { queues } }: Fleet, scenario: Scenario, killed: number): string[] {
  const broken: string[] = [];
  const failures = tables.list<NewFailure>('failures').map(([, failure]) => failure);
  const outputs = { save: queues.messages('sim.saved'), tally: queues.messages('sim.tallied') };
  const announced = [...queues.messages('sim.rejected'), ...queues.messages('sim.dead')];
  const requests = new Map(scenario.requests.map((request) => [request.id, request]));

  for (const request of requests.values()) {
    const rivals = new Set(scenario.requests.filter(({ id }) => id === request.id).map(({ n }) => n));
    const expected = rivals.size > 1 ? 'conflict' : CODES[request.trait];
    const own = failures.filter(({ id }) => id.split('.')[0] === request.id);
    for (const { id, code, reason } of own) {
      if (code !== expected) broken.push(`${id} is blamed: ${code} (${reason})`);
      if (!announced.some((message) => message.id === id)) broken.push(`the failure of ${id} was not announced`);
    }
    if (expected && own.length === 0) broken.push(`${request.id} is lost: no failure ${expected}`);

    for (const stage of ['book', 'save', 'tally'] as const) {
      const fate = fateAt(stage, request);
      // A process that runs several stages dies for all of them, so a deadly message may be set aside early.
      const optional = request.trait === 'deadly';
      for (const id of idsAt(stage, request.id)) {
        const count = tables.effects.filter((effect) => effect.stage === stage && effect.id === id).length;
        if (count > Number(fate.effect)) broken.push(`${id} took effect too often at ${stage}: ${count}`);
        if (count < Number(fate.effect) && !optional) broken.push(`${id} is lost: no effect at ${stage}`);
        if (stage === 'book') continue;
        const bodies = new Set(outputs[stage].filter((output) => output.id === id).map(({ body }) => String(body)));
        if (bodies.size > Number(fate.output)) broken.push(`${id} has too many outputs of ${stage}: ${[...bodies]}`);
        if (bodies.size === 0 && fate.output && count > 0) broken.push(`${id} is lost: no output of ${stage}`);
      }
    }
    if (new Set(tables.effects.filter(({ id }) => id.split('.')[0] === request.id).map(({ value }) => value)).size > 1)
      broken.push(`two requests took effect under ${request.id}`);
  }

  for (const at of scenario.requests.keys())
    if (!tables.rows.has(`outcomes/s${at}`)) broken.push(`submission ${at} is lost: no outcome`);
  for (const [name] of tables.list('parked')) broken.push(`${name} is left`);
  for (const { life } of tables.sessions) broken.push(`${life.name} left a transaction open`);
  const deadly = scenario.requests.filter(({ trait }) => trait === 'deadly').length;
  if (killed > deadly * 40) broken.push(`${deadly} deadly messages killed ${killed} processes`);

  if (!scenario.ordered) return broken;
  const checkOrder = (what: string, list: { key: string | undefined; n: number }[]): void => {
    const last = new Map<unknown, number>();
    for (const { key, n } of list) {
      if (n < (last.get(key) ?? 0)) broken.push(`${what} of ${key} are out of order: ${n} after ${last.get(key)}`);
      last.set(key, n);
    }
  };
  for (const stage of STAGES)
    checkOrder(
      `effects at ${stage}`,
      tables.effects.filter((effect) => effect.stage === stage).map(({ key, value }) => ({ key, n: Number(value) })),
    );
  for (const [stage, list] of Object.entries(outputs)) {
    const firsts = list.filter(({ id }, at) => list.findIndex((other) => other.id === id) === at);
    checkOrder(
      `outputs of ${stage}`,
      firsts.map(({ key, body }) => ({ key, n: JSON.parse(String(body)).n })),
    );
  }
  return broken;
}
