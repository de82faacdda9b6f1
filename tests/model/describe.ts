import { type Action, type Case, type Quirk, type Round, type Step, stagesOf } from './case.js';

function describeQuirk({ id, does, rounds, isOnlyFirstVersion, oddity }: Quirk): string {
  const thrown = oddity > 0 && does.includes('throws') ? ` odd value ${oddity}` : '';
  return `${id}${isOnlyFirstVersion ? ' v0' : ''} ${does}${thrown} in rounds ${rounds.join(', ')}`;
}

function describeSteps(steps: readonly Step[], indent: string): string[] {
  return steps.flatMap(({ name, kind, target, quirks, steps: inner }) => [
    [
      `${indent}${name}: ${kind}${kind === 'write' || kind === 'publish' ? ` to ${target}` : ''}`,
      ...quirks.map(describeQuirk),
    ].join('; '),
    ...describeSteps(inner, `${indent}  `),
  ]);
}

function describeAction(action: Action): string {
  const what = 'message' in action ? `msg${action.message} v${action.version}` : `open failure ${action.choice}`;
  return `  ${action.kind} ${what}${action.waitMs > 0 ? ` after ${action.waitMs} ms` : ''}`;
}

function describeRound({ number, actions, faults, flakiness, blocked }: Round): string[] {
  return [
    `round ${number}${flakiness > 0 ? `, flakiness ${flakiness}` : ''}${blocked ? `, ${blocked} blocked` : ''}`,
    ...actions.map(describeAction),
    ...faults.map(({ fault, afterSteps, forMs }) => `  ${fault} after ${afterSteps} steps, for ${forMs} ms`),
  ];
}

/** The case as text for a person. */
export function describeCase(testCase: Case): string {
  const { ordered, keys, schedule, setup, afterwards, rounds } = testCase;
  return [
    `${ordered ? 'ordered' : 'unordered'} flow, ${keys} partition keys, schedule ${schedule}`,
    JSON.stringify(setup),
    ...stagesOf(testCase).flatMap(({ name, transactions, steps, ending }, at) => [
      ...(name === afterwards && at > 0 ? ['afterwards'] : []),
      `stage ${at} (${name}), transactions ${transactions}`,
      ...describeSteps(steps, '  '),
      ...(ending ? [`  ${ending}`] : []),
    ]),
    ...rounds.flatMap(describeRound),
  ].join('\n');
}
