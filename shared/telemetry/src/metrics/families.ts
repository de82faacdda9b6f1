/** Every metric, without the `vetro_` before its name. */
export const FAMILIES = {
  messages_total: ['counter', 'Messages that a stage was done with, by outcome.'],
  failures_total: ['counter', 'Rejections and dead letters, by code.'],
  stage_duration_seconds: ['histogram', 'From taking a message to being done with it.'],
  message_age_seconds: ['histogram', "From entering the flow to the stage's end."],
  messages_in_flight: ['gauge', 'Messages that this process holds.'],
  executor_runs_total: ['counter', 'Runs of an executor, by outcome.'],
  executor_duration_seconds: ['histogram', "An executor's run, with what it waited for."],
  lock_conflicts_total: ['counter', 'Deadlocks and lost optimistic updates, which are tried again.'],
  events_total: ['counter', 'What steps count through telemetry.count.'],
  open_groups: ['gauge', 'Aggregation groups that are open, in the whole fleet.'],
  readings: ['gauge', 'What steps report through telemetry.gauge.'],
  backlog_messages: ['gauge', 'Messages that wait for a stage, however they are packed, in the whole fleet.'],
  oldest_message_age_seconds: ['gauge', 'The oldest message at a stage, in the whole fleet.'],
  outbox_messages: ['gauge', 'Messages in the outbox, unsent or waiting for a retry, in the whole fleet.'],
  parked_messages: ['gauge', 'Messages that wait for an earlier one of their key, in the whole fleet.'],
  open_failures: ['gauge', 'Rejections and dead letters that nobody has dealt with, in the whole fleet.'],
  workers: ['gauge', "A stage's live workers, in the whole fleet."],
  stage_paused: ['gauge', '1 while an operator has paused the stage.'],
  fleet_readable: ['gauge', "1 if the store and the broker gave the fleet's figures in time."],
  ready: ['gauge', '1 while /readyz answers 200.'],
  spans_total: ['counter', 'Spans that were exported or dropped.'],
  process_cpu_seconds_total: ['counter', 'Processor time of this process.'],
  process_resident_memory_bytes: ['gauge', 'Its resident memory.'],
  event_loop_busy_seconds_total: ['counter', 'Time that its event loop was not idle. A rate near 1 is saturation.'],
} as const;

export type Family = keyof typeof FAMILIES;
