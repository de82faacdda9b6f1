// The test kit
export {
  type ExecutorResult,
  type Fake,
  type FakeLookup,
  type FlowKit,
  fake,
  fakeLookup,
  memoryRegistry,
  type Published,
  type SendOptions,
  type TestExecutorOptions,
  type TestFailure,
  type TestFlowOptions,
  type TestOutcome,
  testExecutor,
  testFlow,
  type Visit,
} from '@vetro/testing';
