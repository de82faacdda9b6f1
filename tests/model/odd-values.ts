function refuse(): never {
  throw new Error('This value refuses to be read');
}

function revokedProxy(): object {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

function circular(): Error {
  const error = new Error('its own cause');
  error.cause = error;
  return error;
}

/** What generated executors and writers throw. Each must count as a plain fault of its own message. */
export const ODD_VALUES: readonly (() => unknown)[] = [
  () => new Error('a plain fault'),
  () => undefined,
  () => null,
  () => 'text',
  () => Symbol('a symbol'),
  () => 10n,
  () => Object.create(null),
  () => ({ big: 10n }),
  () => new Error('NUL \0 and a lone surrogate \ud800'),
  () => new Error('long '.repeat(2000)),
  () => Object.assign(new Error(), { message: { not: 'text' } }),
  () =>
    Object.defineProperties(new Error(), { message: { get: refuse }, stack: { get: refuse }, code: { get: refuse } }),
  () => new Proxy({}, { get: refuse, getPrototypeOf: refuse, ownKeys: refuse }),
  revokedProxy,
  circular,
  // These look like outages, but no server is down.
  () => Object.assign(new Error('connect ECONNREFUSED'), { code: 'ECONNREFUSED' }),
  () => Object.assign(new Error('the database system is shutting down'), { code: '57P03', severity: 'FATAL' }),
];
