import { request } from 'node:http';

/** A plain HTTP client: unlike `fetch`, it sends any header and path as given. */
export function call(url, method, path, { body, headers = {} } = {}) {
  return new Promise((resolve, reject) => {
    const sending = request(url, { method, path, headers, agent: false }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const json = text && /json/.test(response.headers['content-type'] ?? '') ? JSON.parse(text) : undefined;
      resolve({ status: response.statusCode, headers: response.headers, text, json });
    }).on('error', reject);
    sending.end(body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));
  });
}

export const order = (orderId, more = {}) => ({
  orderId,
  customerId: 'c-1',
  items: [{ productId: 'p-1', quantity: 2 }],
  ...more,
});
