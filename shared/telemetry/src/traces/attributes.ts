/** The messaging conventions are not yet stable, so every name is kept here. */
export const ATTRIBUTE = {
  service: 'service.name',
  system: 'messaging.system',
  operationName: 'messaging.operation.name',
  operationType: 'messaging.operation.type',
  destination: 'messaging.destination.name',
  consumerGroup: 'messaging.consumer.group.name',
  messageId: 'messaging.message.id',
  errorType: 'error.type',
  method: 'http.request.method',
  route: 'http.route',
  status: 'http.response.status_code',
  flow: 'vetro.flow',
  stage: 'vetro.stage',
  attempt: 'vetro.attempt',
  outcome: 'vetro.outcome',
} as const;
