/** Ends a run with the tests that were skipped and one line of totals. Under `CI=true` a skip fails it. */
export default class SummaryReporter {
  /**
   * @param {readonly import('vitest/node').TestModule[]} files
   * @param {readonly unknown[]} errors those thrown outside any test
   */
  onTestRunEnd(files, errors) {
    /** @param {import('vitest/node').TestState} state */
    const tests = (state) => files.flatMap((file) => [...file.children.allTests(state)]);
    const skipped = [...tests('skipped'), ...tests('pending')];
    // One that does not load, or whose hook throws.
    const broken = files.filter((file) => !file.ok() && [...file.children.allTests('failed')].length === 0);
    const failed = tests('failed').length + broken.length + errors.length;

    if (skipped.length > 0) {
      const lines = skipped.map(({ module, fullName }) => `  ${module.relativeModuleId}: ${fullName}\n`);
      console.log(`Skipped:\n${lines.join('')}`);
      if (process.env.CI === 'true') process.exitCode = 1;
    }
    console.log(`${tests('passed').length} passed, ${failed} failed, ${skipped.length} skipped`);
  }
}
