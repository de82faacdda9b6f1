export { type HttpApi, type HttpApiOptions, httpApi } from './api.js';
export type { HttpCallOptions, HttpHandlers, HttpTrouble } from './call.js';
export { HttpFailure, type HttpResponse } from './failure.js';
