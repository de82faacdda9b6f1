import { setMaxListeners } from 'node:events';
import type { Scope } from '@vetro/core';
import type { StageObserver } from '@vetro/telemetry';
import { Halted, Outages } from '../outages.js';
import type { Platform } from '../platform.js';
import type { IsolationLock } from './isolation-lock.js';
import type { StagePlan } from './plan.js';

/** What the parts of one stage worker share. */
export interface StageScope extends Scope {
  readonly plan: StagePlan;
  readonly platform: Platform;
  readonly observer: StageObserver;
  /** Aborts when the worker gives up on what it holds. */
  readonly halt: AbortSignal;
  readonly isolationLock: IsolationLock;
  outages(activity: string): Outages;
  /** Reports an error that the worker cannot get past. */
  fail(error: unknown): void;
}

export function stageScope(
  plan: StagePlan,
  platform: Platform,
  halt: AbortSignal,
  isolationLock: IsolationLock,
  fail: (error: unknown) => void,
): StageScope {
  setMaxListeners(0, halt);
  const observer = platform.observer(plan.stem, plan.stage.name);
  const log = platform.log.child({ flow: plan.flow.name, stage: plan.stage.name });
  return {
    flow: plan.stem,
    stage: plan.stage.name,
    formerName: plan.stage.options.formerName,
    clock: platform.clock,
    log,
    telemetry: observer.telemetry,
    use: platform.dependencies.use,
    plan,
    platform,
    observer,
    halt,
    isolationLock,
    outages: (activity) => new Outages(activity, { clock: platform.clock, log }, halt),
    fail: (error) => void (error instanceof Halted || fail(error)),
  };
}

/** The part that users' code may see. */
export function publicScope({ flow, stage, formerName, clock, log, telemetry, use }: Scope): Scope {
  return { flow, stage, formerName, clock, log, telemetry, use };
}
