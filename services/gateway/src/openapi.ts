import type { FlowDefinition, HttpRoute } from '@vetro/core';
import { componentOf, GATEWAY_SCHEMAS, refTo } from './openapi-schemas.js';

const response = (description: string, schema: object, type = 'application/json'): object => ({
  description,
  content: { [type]: { schema } },
});
const problem = (description: string): object => response(description, refTo('Problem'), 'application/problem+json');
const parameter = (name: string, place: string, description?: string): object => ({
  name,
  in: place,
  required: place === 'path',
  description,
  schema: { type: 'string' },
});

const HEADERS = [
  parameter('Idempotency-Key', 'header', "The message's id, unless the body has its own."),
  parameter('Prefer', 'header', '`respond-async`, or `wait=N` in seconds.'),
];

const ACCESS = { 401: problem('The token is missing or wrong'), 403: problem("Another site's page sent it") };
const ENDINGS = {
  202: {
    ...response('Durably queued, with no outcome yet', refTo('Receipt')),
    headers: { Location: { description: 'Where to ask for the outcome', schema: { type: 'string' } } },
  },
  400: problem('The body is unreadable'),
  ...ACCESS,
  409: problem('Another request has this id'),
  413: problem('The body is too large'),
  422: problem('Rejected'),
  500: problem('It became a dead letter'),
  503: problem('It could not be queued'),
};

const outputOf = ({ name, options }: FlowDefinition): object => refTo(options.output ? `${name}.output` : 'Receipt');

function standardOperations(flow: FlowDefinition): [string, string, object][] {
  const { name } = flow;
  const post = {
    operationId: `${name}.submit`,
    summary: `Send a message to ${name}`,
    parameters: HEADERS,
    requestBody: { required: true, content: { 'application/json': { schema: refTo(`${name}.input`) } } },
    responses: {
      200: response('A repeat, with the first answer', outputOf(flow)),
      201: response('Created', outputOf(flow)),
      ...ENDINGS,
    },
  };
  const get = {
    operationId: `${name}.read`,
    summary: 'Read what became of a message',
    parameters: [parameter('id', 'path')],
    responses: {
      200: response('What was saved, or else its failure', { anyOf: [outputOf(flow), refTo('Failure')] }),
      ...ACCESS,
      404: problem('Nothing is stored under this id'),
      503: problem('The database cannot be reached'),
    },
  };
  return [
    [`/api/${name}`, 'post', post],
    [`/api/${name}/{id}`, 'get', get],
  ];
}

function ownOperation(flow: FlowDefinition, route: HttpRoute, at: number): [string, string, object] {
  const path = route.path.replace(/:(\w+)(\([^)]*\))?\??/g, '{$1}').replace(/\*$/, '{rest}');
  const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name as string);
  const rejections = Object.entries(route.rejections ?? {}).map(([code, status]) => [status, problem(code)]);
  // Where the path or a function supplies part of the input, the body alone need not fit its schema.
  const schema = route.input || names.length > 0 ? {} : refTo(`${flow.name}.input`);
  const operation = {
    operationId: `${flow.name}.route${at + 1}`,
    parameters: [...names.map((name) => parameter(name, 'path')), ...HEADERS],
    ...(route.method.startsWith('P') && { requestBody: { content: { 'application/json': { schema } } } }),
    responses: {
      ...ENDINGS,
      ...Object.fromEntries(rejections),
      [route.status ?? 200]: response('Done', outputOf(flow)),
    },
  };
  return [path, route.method.toLowerCase(), operation];
}

/** Describes the flows' routes in OpenAPI 3.1. */
export function openApiOf(flows: readonly FlowDefinition[], needsToken: boolean): object {
  const paths: Record<string, Record<string, object>> = {};
  const schemas: Record<string, object> = {};
  for (const [name, schema] of Object.entries(GATEWAY_SCHEMAS)) schemas[name] = componentOf(name, schema, 'output');
  for (const flow of flows) {
    for (const io of ['input', 'output'] as const) {
      const key = flow.options[io];
      if (key) schemas[`${flow.name}.${io}`] = componentOf(`${flow.name}.${io}`, key.schema, io);
    }
    const own = (flow.options.routes ?? []).map((route, at) => ownOperation(flow, route, at));
    for (const [path, method, operation] of [...standardOperations(flow), ...own]) {
      paths[path] = { ...paths[path], [method]: { tags: [flow.name], ...operation } };
    }
  }
  return {
    openapi: '3.1.0',
    info: { title: flows.map(({ name }) => name).join(', '), version: flows[0]?.options.version ?? '1' },
    paths,
    components: { schemas, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
    security: needsToken ? [{ token: [] }] : [],
  };
}
