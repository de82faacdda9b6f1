// The yardstick: the same HTTP server, which only parses each order and sends it back.
import fastify from 'fastify';

const server = fastify();
server.get('/readyz', async () => 'ready');
server.post('/api/orders', async (request, reply) => reply.code(201).send(request.body));
await server.listen({ host: '127.0.0.1', port: Number(process.env.PORT) });
process.on('SIGTERM', () => process.exit());
