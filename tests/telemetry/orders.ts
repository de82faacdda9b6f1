/** An order for the sample catalogue. */
export const order = (orderId: string, customerId = 'c-1') => ({
  orderId,
  customerId,
  items: [{ productId: 'p-1', quantity: 1 }],
});

export async function post(url: string, body: unknown, headers: Record<string, string> = {}): Promise<number> {
  const response = await fetch(`${url}/api/orders`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });
  await response.text();
  return response.status;
}

export const jsonLines = (count: number, prefix: string): string =>
  Array.from({ length: count }, (_, at) => JSON.stringify(order(`${prefix}-${at}`))).join('\n');
