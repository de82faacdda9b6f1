import type { Dispatcher } from 'undici';

const WAITING = { 'content-type': 'application/json' };
const NOT_WAITING = { ...WAITING, prefer: 'respond-async' };

/** Sends an order to a gateway. It uses undici's lowest level, as the load shares the machine with what it measures. */
export function postOrder(pool: Dispatcher, order: object, waits: boolean): Promise<{ status: number; body: string }> {
  return new Promise((resolve, reject) => {
    const answer = { status: 0, body: '' };
    pool.dispatch(
      { method: 'POST', path: '/api/orders', headers: waits ? WAITING : NOT_WAITING, body: JSON.stringify(order) },
      {
        onRequestStart() {},
        onResponseStart(_, status) {
          answer.status = status;
        },
        onResponseData(_, chunk) {
          answer.body += chunk;
        },
        onResponseEnd: () => resolve(answer),
        onResponseError: (_, error) => reject(error),
      },
    );
  });
}
