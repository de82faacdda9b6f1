// A TCP proxy that adds a delay to each round trip. It has its own process, so that a busy contender does not slow it.
import { connect, createServer } from 'node:net';

const { to, delayMs } = JSON.parse(process.argv[2] ?? '');
const { hostname, port } = new URL(to);

const proxy = createServer({ noDelay: true }, (client) => {
  const server = connect({ host: hostname, port: Number(port || 5432), noDelay: true });
  server.on('error', () => client.destroy()).pipe(client);
  client.on('error', () => {}).on('close', () => server.destroy());
  client.on('data', (bytes) => setTimeout(() => server.write(bytes), delayMs));
});
proxy.listen(0, '127.0.0.1', () => process.send?.(Reflect.get(Object(proxy.address()), 'port')));
